// Package storetest is the suite that every store.Store must pass.
package storetest

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// Opener opens the same state each time it is called.
type Opener func() (store.Store, error)

// Run runs the suite. For each test, fresh must return the opener of an empty state.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*subject){
		"ANewStoreIsEmpty":                                func(s *subject) { s.expect(nil) },
		"EveryFieldSurvivesReopening":                     everyFieldSurvives,
		"LaterBatchesReplaceAndDelete":                    laterBatchesWin,
		"TheKeyStaysAndTheEpochGrowsThoughTheClockIsBack": epochGrows,
		"PublicationsAreKeptReplacedAndWithdrawn":         publicationsSurvive,
	} {
		t.Run(name, func(t *testing.T) {
			s := &subject{t: t, open: fresh(t)}
			s.reopen()
			defer func() { s.check(s.Close()) }()
			test(s)
		})
	}
}

type subject struct {
	store.Store
	t    *testing.T
	open Opener
}

func (s *subject) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *subject) reopen() {
	s.t.Helper()
	if s.Store != nil {
		s.check(s.Close())
	}
	opened, err := s.open()
	s.check(err)
	s.Store = opened
}

// expect reopens the store, and checks that it holds just this, in any order.
func (s *subject) expect(completed map[torrentfile.Hash]int, peers ...store.Peer) {
	s.t.Helper()
	s.reopen()
	got, err := s.Load()
	s.check(err)
	if len(got.Put) != len(peers) || len(got.Delete) > 0 || !maps.Equal(got.Completed, completed) {
		s.t.Fatalf("loaded %+v, want %+v and %v", got, peers, completed)
	}
	for _, want := range peers {
		if !slices.ContainsFunc(got.Put, func(p store.Peer) bool { return same(p, want) }) {
			s.t.Errorf("%+v is not among %+v", want, got.Put)
		}
	}
}

func same(a, b store.Peer) bool {
	equal := a.Seen.Equal(b.Seen) && a.Have.Equal(b.Have)
	a.Seen, a.Have = b.Seen, b.Have
	return equal && reflect.DeepEqual(a, b)
}

func peer(swarm, id byte, addr string) store.Peer {
	return store.Peer{
		PeerKey: store.PeerKey{InfoHash: torrentfile.Hash{swarm}, ID: announce.PeerID{id}},
		Addr:    netip.MustParseAddrPort(addr), Seen: time.Unix(1.8e9, 0),
	}
}

func everyFieldSurvives(s *subject) {
	dish, seed := peer(1, 1, "127.0.0.1:1"), peer(2, 1, "[::1]:65535")
	dish.Secret, dish.Location, dish.SatEnabled, dish.Have = [16]byte{1, 15: 2}, "Tromsø", true, bitfield.Of(1001, 0, 7, 1000)
	seed.Seed = true
	completed := map[torrentfile.Hash]int{{1}: 300}
	s.check(s.Write(store.Batch{Put: []store.Peer{dish, seed}, Completed: completed}))
	s.expect(completed, dish, seed)
}

func laterBatchesWin(s *subject) {
	kept, moved, gone := peer(1, 1, "127.0.0.1:1"), peer(1, 2, "127.0.0.2:1"), peer(2, 1, "127.0.0.3:1")
	s.check(s.Write(store.Batch{Put: []store.Peer{kept, moved, gone}, Completed: map[torrentfile.Hash]int{{1}: 1, {2}: 2, {3}: 3}}))
	moved.Addr = netip.MustParseAddrPort("127.0.0.4:2")
	s.check(s.Write(store.Batch{
		Put: []store.Peer{moved}, Delete: []store.PeerKey{gone.PeerKey, {}}, // the second was never written
		Completed: map[torrentfile.Hash]int{{1}: 5, {2}: 0},
	}))
	s.expect(map[torrentfile.Hash]int{{1}: 5, {3}: 3}, kept, moved)
}

func epochGrows(s *subject) {
	key, err := s.Keys()
	s.check(err)
	last, err := s.Epoch(time.Unix(2e9, 0))
	s.check(err)
	for _, now := range []int64{2e9, 1e9, 0} {
		s.reopen()
		again, err := s.Keys()
		s.check(err)
		epoch, err := s.Epoch(time.Unix(now, 0))
		s.check(err)
		if same := reflect.DeepEqual(key, again); !same || key.Fleet == [32]byte{} || epoch <= last {
			s.t.Errorf("at %d: epoch %d after %d; same key: %t", now, epoch, last, same)
		}
		last = epoch
	}
}

func publicationsSurvive(s *subject) {
	kept := store.Publication{InfoHash: torrentfile.Hash{1}, Metainfo: []byte("de"), Since: time.Unix(1e9, 0).UTC()}
	s.check(s.Publish(kept))
	s.check(s.Publish(store.Publication{InfoHash: torrentfile.Hash{2}, Metainfo: []byte("de")}))
	kept.Dir, kept.OpenBeam = "/srv/Tromsø", true
	kept.Terms = api.Terms{Priority: 3, Beams: []string{"a"}, Start: kept.Since, Threshold: 4, Tags: []string{"b"}, Carousel: new(false)}
	s.check(s.Publish(kept))
	s.check(s.Unpublish(torrentfile.Hash{2}))
	s.reopen()
	if got, err := s.Publications(); err != nil || !reflect.DeepEqual(got, []store.Publication{kept}) {
		s.t.Errorf("%+v, %v", got, err)
	}
}
