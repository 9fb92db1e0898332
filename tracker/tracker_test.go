package tracker

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/uplink"
)

// fixture is a tracker that has published a torrent of four pieces.
type fixture struct {
	*Tracker
	torrent *torrentfile.Torrent
	sky     *multicast.Memory
	uplink  *uplink.Uplink
}

func (f fixture) publish(terms api.Terms) {
	f.Publish(Publication{
		Torrent: f.torrent,
		Terms:   terms,
		Source:  zeros{},
		Seed:    netip.AddrPortFrom(netip.Addr{}, 6970),
		SeedID:  [20]byte{19: 1},
	})
}

func open(t *testing.T, dir string, private bool) fixture {
	return openWith(t, dir, private, DefaultPolicy())
}

func openWith(t *testing.T, dir string, private bool, policy Policy) fixture {
	path := filepath.Join(dir, "f")
	log := slog.New(slog.DiscardHandler)
	state := must.Get(bolt.Open(dir))
	t.Cleanup(func() { state.Close() })
	must.Do(os.WriteFile(path, make([]byte, 64<<10), 0o600))
	options := torrentfile.Options{PieceLength: 16 << 10, Private: private}
	sky := new(multicast.Memory)
	policy.Rate = 1e7
	keys := must.Get(state.Keys(nil))
	up := uplink.New(uplink.Config{Sender: sky, Rate: policy.Rate, Key: keys.Signing, Log: log})
	beams := []Beam{{Name: "main", Uplink: up, MTU: 1500, Policy: policy}}
	metainfo := must.Get(torrentfile.Create(t.Context(), path, options))
	f := fixture{
		Tracker: must.Get(New(Config{Store: state, Beams: beams, Log: log})),
		torrent: must.Get(torrentfile.Parse(metainfo)),
		sky:     sky,
		uplink:  up,
	}
	f.publish(api.Terms{})
	return f
}

func host(n byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, n}) }

func from(n byte) Caller { return Caller{Remote: host(n), Local: host(1)} }

func (f fixture) site() *site {
	return f.swarms[f.torrent.InfoHash].publication.site(f.request(2).PeerID)
}

func (f fixture) request(n byte) announce.Request {
	id := announce.Identity{InfoHash: f.torrent.InfoHash, PeerID: announce.PeerID{n}, Key: string(rune('a' + n))}
	return announce.Request{Identity: id, Port: 1000, Left: 1, NumWant: -1, Dish: true, Location: "Tromsø"}
}

// firstReport is a full report from a dish that hears the beam, and holds these of the fixture's pieces.
func firstReport(id announce.Identity, pieces ...int) announce.Report {
	return announce.Report{Identity: id, Number: 1, Full: true, Hearing: true, Pieces: bitfield.Of(4, pieces...)}
}

// report sends a report from peer 2, which is the peer that site and holds look at.
func (f fixture) report(number uint64, full bool, pieces ...int) announce.Receipt {
	r := firstReport(f.request(2).Identity, pieces...)
	r.Number = number
	r.Full = full
	return must.Get(f.Report(r))
}

func (f fixture) holds(pieces ...int) bool {
	return f.site().Have.Equal(bitfield.Of(4, pieces...))
}

func TestARestartKeepsPeersAndBitfields(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir, false)
	must.Get(f.Announce(f.request(2), from(2)))
	f.report(1, true, 0, 3)
	must.Do(f.Save())
	must.Do(f.config.Store.Close())

	f = open(t, dir, false)
	p := f.site()
	if !f.holds(0, 3) || !p.SatEnabled || p.Location != "Tromsø" || f.Peers(f.torrent.InfoHash)[0].Addr() != host(2) {
		t.Errorf("%+v", p)
	}
	if !f.report(2, false, 1).WantFull {
		t.Error("reports may have been lost, so it should ask for all pieces")
	}
}

func TestReportsAreIdempotentAndGapsAreNoticed(t *testing.T) {
	f := open(t, t.TempDir(), false)
	must.Get(f.Announce(f.request(2), from(2)))
	first := f.report(1, true, 0)
	second := f.report(2, false, 1)
	overtaken := f.report(1, true, 0)
	if !first.Counted || second.WantFull || overtaken.WantFull || !f.holds(0, 1) {
		t.Error("an overtaken report changed something")
	}
	if afterGap := f.report(4, false, 3); !afterGap.WantFull || !f.holds(0, 1) {
		t.Error("a gap should lead to a request for a full report")
	}
	if full := f.report(5, true, 2); full.WantFull || !f.holds(2) {
		t.Error("a full report should replace all")
	}
}

func TestASiteMayCountFromOneAgainThoughItsStoppedWasLost(t *testing.T) {
	f := open(t, t.TempDir(), false)
	started := f.request(2)
	started.Event = announce.Started
	must.Get(f.Announce(started, from(2)))
	f.report(70, true, 0, 1)

	must.Get(f.Announce(started, from(2)))
	if f.report(71, false, 2).WantFull || !f.holds(0, 1, 2) {
		t.Error("a download that goes on was disturbed")
	}
	if !f.report(2, false, 3).WantFull {
		t.Error("the first report of a new download was missed, and is not asked for")
	}
	full := f.report(3, true, 3)
	next := f.report(4, false, 0)
	if !full.Counted || next.WantFull || !f.holds(0, 3) {
		t.Error("the reports of a new download are ignored")
	}
	f.report(3, true, 3)
	if !f.holds(0, 3) {
		t.Error("a repeated report changed something")
	}
}

func TestTheOtherTrackersLearnThatASiteHasStartedAgain(t *testing.T) {
	first := open(t, t.TempDir(), false)
	second := open(t, t.TempDir(), false)
	started := first.request(2)
	started.Event = announce.Started
	for _, f := range []fixture{first, second} {
		must.Get(f.Announce(started, from(2)))
		f.report(70, true, 0)
	}
	first.shared = struct{ store.Shared }{} // so that it gathers news, which the test passes on
	must.Get(first.Announce(started, from(2)))
	first.report(1, true, 3)
	second.applyRemoteBatch(store.Batch{Live: first.live})
	if !second.holds(3) {
		t.Error("the second tracker ignores the reports of the new download")
	}
}

func TestNobodyEditsAnothersEntry(t *testing.T) {
	f := open(t, t.TempDir(), false)
	keyed := f.request(2)
	keyless := f.request(3)
	keyless.Key = ""
	for _, r := range []announce.Request{keyed, keyless} {
		must.Get(f.Announce(r, from(2)))
		r.Key = "guess"
		r.Event = announce.Stopped
		_, stop := f.Announce(r, from(9))
		_, report := f.Report(announce.Report{Identity: r.Identity, Number: 1, Full: true, Pieces: bitfield.New(4)})
		if !errors.Is(stop, ErrNotYours) || !errors.Is(report, ErrNotYours) {
			t.Errorf("stop: %v; report: %v", stop, report)
		}
	}
	_, err := f.Report(announce.Report{Identity: keyed.Identity, Number: 1, Full: true, Pieces: bitfield.New(5)})
	if !errors.Is(err, ErrWrongPieces) {
		t.Error(err)
	}
}

func TestSeedsGetNoSeedsAndSilentPeersExpire(t *testing.T) {
	f := open(t, t.TempDir(), false)
	first := must.Get(f.Announce(f.request(2), from(2)))
	if len(first.Peers) != 1 || first.Peers[0].Addr.String() != "127.0.0.1:6970" || first.Channel == nil {
		t.Errorf("the first peer got %+v", first)
	}
	for n := byte(3); n < 5; n++ {
		seed := f.request(n)
		seed.Left = 0
		seed.Event = announce.Completed
		if got := must.Get(f.Announce(seed, from(n))).Peers; len(got) != 1 || got[0].Addr.Addr() != host(2) {
			t.Errorf("a seed got %v", got)
		}
	}
	f.sweep(time.Now().Add(DefaultInterval))
	before := f.counts(f.torrent.InfoHash)
	f.sweep(time.Now().Add(2 * f.peerLifetime()))
	after := f.counts(f.torrent.InfoHash)
	if before != (Counts{Seeds: 3, Leechers: 1, Completed: 2, Downloaders: 1}) ||
		after != (Counts{Seeds: 1, Completed: 2}) {
		t.Errorf("%+v, then %+v", before, after)
	}
}

func TestOnlyTheKeyMovesAnEntry(t *testing.T) {
	f := open(t, t.TempDir(), false)
	owner := f.request(2)
	other := f.request(2)
	must.Get(f.Announce(owner, from(2)))
	handedOut := func() netip.Addr { return must.Get(f.Announce(f.request(3), from(3))).Peers[1].Addr.Addr() }
	for _, key := range []string{"guess", ""} {
		other.Key = key
		for _, n := range []byte{2, 9} {
			if _, err := f.Announce(other, from(n)); !errors.Is(err, ErrNotYours) || handedOut() != host(2) {
				t.Errorf("key %q from %v: %v", other.Key, host(n), err)
			}
		}
	}
	must.Get(f.Announce(owner, from(4)))
	if handedOut() != host(4) {
		t.Error("the owner could not move")
	}
}

func TestARepeatedReportChangesNothing(t *testing.T) {
	f := open(t, t.TempDir(), false)
	must.Get(f.Announce(f.request(2), from(2)))
	f.report(1, true, 0)
	full := f.report(1, true, 2)
	partial := f.report(1, false, 3)
	if full.WantFull || partial.WantFull || !f.holds(0) {
		t.Error("a number was taken twice")
	}
}

func TestARunningTrackerSavesPeersAndThenTheirExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracker := newTracker(t, Config{})
		ready := make(chan struct{})
		close(ready)
		must.Get(tracker.Announce(announce.Request{Port: 1}, from(2)))
		for i, d := range []time.Duration{tracker.peerLifetime() - time.Second, 2 * sweepInterval} {
			ctx, cancel := context.WithTimeout(t.Context(), d)
			must.Do(tracker.Run(ctx, ready))
			cancel()
			if saved := newTracker(t, Config{Store: tracker.config.Store}).peers; saved != 1-i || tracker.peers != 1-i {
				t.Errorf("after a further %v it holds %d, and the store %d", d, tracker.peers, saved)
			}
		}
	})
}
