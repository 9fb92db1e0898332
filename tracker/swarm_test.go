package tracker

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

// newTracker returns a tracker with a new bbolt store, unless the configuration has one.
func newTracker(t testing.TB, c Config) *Tracker {
	c.Log = slog.New(slog.DiscardHandler)
	if c.Store == nil {
		c.Store = must.Get(bolt.Open(t.TempDir()))
		t.Cleanup(func() { c.Store.Close() })
	}
	return must.Get(New(c))
}

// stock returns the announce of a client with no dish. The numbers choose its torrent and its peer id.
func stock(torrent, peer int) announce.Request {
	id := announce.Identity{
		InfoHash: torrentfile.Hash{byte(torrent), byte(torrent >> 8), byte(torrent >> 16)},
		Key:      "k",
	}
	id.PeerID = announce.PeerID{byte(peer), byte(peer >> 8), byte(peer >> 16)}
	return announce.Request{Identity: id, Port: uint16(1 + peer%60000), Left: 1, NumWant: -1}
}

func (t *Tracker) counts(hash torrentfile.Hash) Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.swarms[hash].counts()
}

func TestASwarmMatchesAPlainMapThroughAnyChanges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := new(swarm)
		model := map[announce.PeerID]store.Peer{}
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for step := range 900 {
			p := store.Peer{
				ID:    announce.PeerID{byte(random.IntN(200))},
				Flags: store.Flags(random.IntN(3)),
				Place: place.Place{AS: uint32(random.IntN(4))},
			}
			p.See(time.Unix(1, 0), netip.AddrPortFrom(host(p.ID[0]), 1))
			i := s.find(p.ID)
			if step < 400 || random.IntN(10) == 0 {
				s.set(i, &p)
				model[p.ID] = p
			} else if i >= 0 {
				s.delete(i)
				delete(model, p.ID)
			}
			if step%30 > 0 {
				continue
			}
			self := store.Peer{ID: announce.PeerID{255}, Flags: store.Seed, Place: place.Place{AS: 1}}
			chosen := s.choosePeers(&self, MaxNumWant, from(255))
			var want Counts
			for id, p := range model {
				times := len(slices.DeleteFunc(slices.Clone(chosen), func(c announce.Peer) bool { return c.ID != id }))
				useless := times > 0 && p.Is(uploadOnly)
				nearButMissed := times == 0 && p.Flags == 0 && p.Place.AS == 1
				if s.peers[s.find(id)] != p || times > 1 || useless || nearButMissed {
					t.Fatalf("%+v was handed out %d times, or is lost", p, times)
				}
				want.Leechers++
				switch p.Flags {
				case store.Seed:
					want.Seeds++
					want.Leechers--
				case 0:
					want.Downloaders++
				}
			}
			if s.counts() != want {
				t.Fatalf("%+v, want %+v", s.counts(), want)
			}
		}
	})
}

func TestOnePeerMayHaveAnAddressInEachFamilyAndLosesTheOneThatItStopsUsing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tr := newTracker(t, Config{})
		six := func(n byte) Caller { return Caller{Remote: netip.AddrFrom16([16]byte{0: 0xfd, 15: n})} }
		dual := stock(1, 1)
		dual.Key = "00AB12cd" // as over HTTP
		must.Get(tr.Announce(dual, from(1)))
		dual.Key = "ab12cd" // as over UDP
		must.Get(tr.Announce(dual, six(1)))
		must.Get(tr.Announce(stock(1, 2), six(2)))
		given := func(c Caller, udp bool) string {
			r := stock(1, 9)
			c.UDP = udp
			response := must.Get(tr.Announce(r, c))
			r.Event = announce.Stopped
			must.Get(tr.Announce(r, c))
			var addrs []string
			for _, p := range response.Peers {
				addrs = append(addrs, p.Addr.String())
			}
			return fmt.Sprint(response.Leechers, slices.Sorted(slices.Values(addrs)))
		}
		for got, want := range map[string]string{
			given(from(9), false): "3 [127.0.0.1:2 [fd00::2]:3]",
			given(from(9), true):  "3 [127.0.0.1:2]",
			given(six(9), true):   "3 [[fd00::1]:2 [fd00::2]:3]",
		} {
			if got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		time.Sleep(tr.peerLifetime())
		must.Get(tr.Announce(dual, six(1)))
		time.Sleep(2 * time.Second)
		tr.sweep(time.Now())
		if given(from(9), true) != "2 []" {
			t.Error("the old address is still handed out")
		}
	})
}

func TestACountOfDownloadsOutlivesItsPeersAndARestartForADay(t *testing.T) {
	tr := newTracker(t, Config{})
	r := stock(1, 1)
	for _, event := range []announce.Event{
		announce.Started,
		announce.Paused,
		announce.Completed,
		announce.Completed,
		announce.Stopped,
	} {
		r.Event = event
		must.Get(tr.Announce(r, from(1)))
		if r.Event == announce.Paused && tr.counts(r.InfoHash) != (Counts{Leechers: 1}) {
			t.Errorf("a partial seed counts as %+v", tr.counts(r.InfoHash))
		}
	}
	must.Do(tr.Save())
	tr = newTracker(t, Config{Store: tr.config.Store})
	kept := tr.counts(r.InfoHash)
	tr.sweep(time.Now().Add(keepCounts + time.Minute))
	must.Do(tr.Save())
	if kept != (Counts{Completed: 1}) || len(newTracker(t, Config{Store: tr.config.Store}).swarms) > 0 {
		t.Errorf("kept %+v, or kept it for ever", kept)
	}
}

func TestEachLimitRefusesPastItAndOnlyThere(t *testing.T) {
	for want, c := range map[error]struct {
		limits  Limits
		request func(n int) announce.Request
		others  bool // another address is let in
	}{
		ErrTooFast:           {Limits{AddressRate: 1}, func(int) announce.Request { return stock(0, 0) }, true},
		ErrCrowded:           {Limits{AddressPeers: 10}, func(n int) announce.Request { return stock(n, n) }, true},
		ErrFull:              {Limits{Peers: 10}, func(n int) announce.Request { return stock(0, n) }, false},
		errors.Join(ErrFull): {Limits{Swarms: 10}, func(n int) announce.Request { return stock(n, 0) }, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			tr := newTracker(t, Config{Limits: c.limits})
			within := func(n int) Caller {
				return Caller{Remote: netip.AddrFrom16([16]byte{0: 0xfd, 15: byte(n)})}
			} // one /64
			for n := range 10 {
				must.Get(tr.Announce(c.request(n), within(n)))
			}
			_, refusal := tr.Announce(c.request(10), within(10))
			_, other := tr.Announce(c.request(10), from(1))
			time.Sleep(2 * tr.peerLifetime())
			tr.sweep(time.Now())
			_, later := tr.Announce(c.request(11), within(11))
			if !errors.Is(want, refusal) || (other == nil) != c.others || later != nil || len(tr.swarms) != 1 {
				t.Errorf("%+v: %v; from elsewhere %v; later %v", c.limits, refusal, other, later)
			}
		})
	}
}

func TestOneAddressCountsForOnlySoManyDishesButAllHearThePromises(t *testing.T) {
	f := open(t, t.TempDir(), false)
	f.config.Limits.AddressDishes = 2
	for n := range byte(5) {
		r := f.request(n)
		must.Get(f.Announce(r, from(2)))
		receipt := must.Get(f.Report(firstReport(r.Identity)))
		if !receipt.Counted {
			t.Errorf("dish %d is told to use the ground", n)
		}
	}
	if lack := f.Status(0).Torrents[0].Streams[0].Lack[0]; lack != 2 {
		t.Errorf("%d count", lack)
	}
}

func TestAnAllowListLetsInItsOwnAndWhatIsPublished(t *testing.T) {
	f := open(t, t.TempDir(), false)
	listed := stock(1, 1)
	f.SetAllowed(access.List{listed.InfoHash: {}})
	must.Get(f.Announce(listed, from(1)))
	must.Get(f.Announce(f.request(2), from(2)))
	f.SetAllowed(access.List{})
	if _, err := f.Announce(listed, from(1)); !errors.Is(err, ErrNotAllowed) || f.peers != 1 {
		t.Errorf("%v, with %d peers", err, f.peers)
	}
}

// flaky is a store that can be down.
type flaky struct {
	store.Store
	down bool
}

func (f *flaky) Write(b store.Batch) error {
	if f.down {
		return errors.New("down")
	}
	return f.Store.Write(b)
}

func TestAnOutageOfAnyLengthTakesBoundedMemoryAndLosesNoPeer(t *testing.T) {
	outages := []int{1000, 400_000}
	if testing.Short() {
		outages = outages[:1]
	}
	for _, announces := range outages {
		state := &flaky{newTracker(t, Config{}).config.Store, true}
		tr := newTracker(t, Config{Store: state})
		for n := range announces {
			r := stock(n%100, n%1000)
			r.Left = int64(n / 1000 % 2)
			r.NumWant = 0
			must.Get(tr.Announce(r, from(1)))
			if n%10_000 == 0 {
				if err := tr.Save(); err == nil {
					t.Fatal("it was saved while the store was down")
				}
			}
			if len(tr.segments) > maxSegments+1 {
				t.Fatalf("%d segments wait", len(tr.segments))
			}
		}
		state.down = false
		must.Do(tr.Save())
		again := newTracker(t, Config{Store: state})
		hash := stock(7, 0).InfoHash
		if again.peers != 1000 || again.counts(hash) != tr.counts(hash) {
			t.Errorf("after %d announces, %d peers came back", announces, again.peers)
		}
	}
}

func TestAPeerInBothFamiliesKeepsOnePlace(t *testing.T) {
	table := filepath.Join(t.TempDir(), "places")
	must.Do(os.WriteFile(table, []byte("10.0.0.0/8 AS4\n2001:db8::/32 AS6\n"), 0o600))
	tr := newTracker(t, Config{Locator: must.Get(locate.Open(table, ""))})
	for peer, c := range []struct {
		from []string
		want uint32
	}{
		{[]string{"10.0.0.1", "2001:db8::1"}, 4},
		{[]string{"2001:db8::1", "10.0.0.1"}, 4},
		{[]string{"2001:db8::1", "192.0.2.1"}, 6},
		{[]string{"10.0.0.1", "192.0.2.1"}, 0},
	} {
		var last announce.Response
		for _, addr := range c.from {
			last = must.Get(tr.Announce(stock(1, peer), Caller{Remote: netip.MustParseAddr(addr)}))
		}
		if last.Place.AS != c.want {
			t.Errorf("from %v it is in AS%d", c.from, last.Place.AS)
		}
	}
}

func TestPeersExpireThoughTheClockWasSetBack(t *testing.T) {
	tr := newTracker(t, Config{})
	must.Get(tr.Announce(stock(1, 1), Caller{Remote: host(1)}))
	for _, c := range []struct {
		back  time.Duration
		peers int
	}{{time.Minute, 1}, {time.Hour, 0}} {
		tr.sweep(time.Now().Add(-c.back))
		if tr.peers != c.peers {
			t.Errorf("%v back, there are %d", c.back, tr.peers)
		}
	}
}

func TestAStoredSiteWithABrokenKeyIsReportedAsDamage(t *testing.T) {
	state := must.Get(bolt.Open(t.TempDir()))
	defer state.Close()
	must.Do(state.Write(store.Batch{
		Edits: []store.Edit{{Table: store.Sites, Key: "short", Value: store.Site{Have: bitfield.New(1)}.Append(nil)}},
	}))
	if _, err := New(Config{Store: state, Log: slog.New(slog.DiscardHandler)}); !errors.Is(err, store.ErrDamaged) {
		t.Error(err)
	}
}
