package tracker

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// crowd announces and reports n peers, each with one piece, and returns the refusal of the last report.
func (f fixture) crowd(n int) (err error) {
	for i := range n {
		r := f.request(byte(i))
		r.PeerID[1] = byte(i >> 8)
		must.Get(f.Announce(r, from(byte(i))))
		_, err = f.Report(firstReport(r.Identity, i%4))
	}
	return err
}

func TestMetadataAloneListsThePeersAndSendsNoPayload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		policy := DefaultPolicy()
		policy.MetadataOnly = true
		f := openWith(t, t.TempDir(), false, policy)
		must.Do(f.crowd(3))
		entries := map[wire.Tag]wire.Entry{}
		for _, frame := range f.frames(t) {
			if frame.Kind == wire.KindRoster && frame.Verify(f.key) {
				for _, e := range must.Get(wire.ParseRoster(frame.Body)).Entries {
					entries[e.Tag] = e
				}
			} else if frame.Kind != wire.KindBeacon {
				t.Fatalf("a frame of kind %#x", frame.Kind)
			}
		}
		e := entries[wire.TagOf([20]byte{2})]
		if len(entries) != 3 || e.Addr.Addr() != host(2) || !e.Place.Known() || !e.Pieces.Equal(bitfield.Of(4, 2)) {
			t.Errorf("%d entries, among them %+v", len(entries), e)
		}
	})
}

func TestRostersKeepToTheirShareOfTheBeam(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, t.TempDir(), false)
		bytes := 0
		must.Do(f.crowd(3000))
		for _, frame := range f.frames(t) {
			if frame.Kind == wire.KindRoster {
				bytes += wire.Size(must.Get(wire.ParseRoster(frame.Body)))
			}
		}
		// The first round may spend the credit of two.
		if share := float64(bytes) / (1e7 / 8); share < 0.015 || share > 0.02*1.15 {
			t.Errorf("rosters took %.3f of the beam", share)
		}
	})
}

func TestAllOfAPrivateTorrentIsSealedWithTheKeyThatAnAnnounceGets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, t.TempDir(), true)
		must.Do(f.crowd(3))
		c := must.Get(f.Announce(f.request(2), from(2))).Channel
		seal := wire.NewSeal(wire.Stream(c.Stream), wire.SealKey(c.Seal))
		kinds := map[wire.Kind]bool{}
		for _, frame := range f.frames(t) {
			if frame.Kind.Sealed() {
				kinds[must.Get(seal.Open(frame, new([]byte))).Kind] = true
			} else if frame.Kind != wire.KindBeacon {
				t.Fatalf("a frame of kind %#x", frame.Kind)
			}
		}
		if len(kinds) != 4 || seal.Stream == wire.OpenStream(f.key, f.torrent.InfoHash) {
			t.Errorf("the stream follows from the hash, or these are not symbols, plans, rosters and listings: %v",
				kinds)
		}
	})
}

func TestReportsKeepAPeerListed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, t.TempDir(), false)
		must.Do(f.crowd(3))
		for number := range uint64(20) {
			time.Sleep(time.Minute)
			f.report(2+number, false)
			f.sweep(time.Now())
		}
		if f.peers != 1 {
			t.Errorf("%d peers are listed, and one reported", f.peers)
		}
	})
}

func TestOnePeerCompletesOnceThoughItWasFirstSeenWhole(t *testing.T) {
	f := open(t, t.TempDir(), false)
	r := f.request(2)
	must.Get(f.Announce(r, from(2)))
	r.Left = 0
	must.Get(f.Announce(r, from(2)))
	r.Event = announce.Completed
	for range 3 {
		must.Get(f.Announce(r, from(2)))
	}
	if n := f.counts(r.InfoHash).Completed; n != 1 {
		t.Errorf("%d completions", n)
	}
}
