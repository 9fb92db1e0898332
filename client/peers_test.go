package client

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestACrowdUnderTheSkyDoesNotAllMeet(t *testing.T) {
	for name, c := range map[string]struct {
		wanting, flowing bool
		stock, want      int // the peers that have no dish; the dials in 12 s
	}{
		"with no sky":         {wanting: true, want: 100},
		"served by the sky":   {flowing: true, want: standbyPeers},
		"when the sky fails":  {wanting: true, flowing: true, want: 24 * standbyPeers},
		"beside a stock peer": {flowing: true, stock: 1, want: standbyPeers + 1},
	} {
		l := loop{Download: &Download{gossip: gossip.New([20]byte{}, 1, false)}, link: &skyLink{gotSymbols: c.flowing}}
		var roster wire.Roster
		for i := range 100 {
			addr := netip.AddrPortFrom(netip.IPv6Loopback(), uint16(1+i))
			l.undialled = append(l.undialled, addr)
			if i < 100-c.stock {
				entry := wire.Entry{Tag: wire.Tag{byte(i)}, News: wire.Holds, Addr: addr}
				roster.Entries = append(roster.Entries, entry)
			}
		}
		now := time.Now()
		dials := 0
		l.gossip.Hear(1, roster)
		l.gossip.Steer(now, gossip.Sky{Hearing: true}, bitfield.New(1))
		l.wanting = c.wanting
		for range 12 * time.Second / steerInterval {
			from, to := l.duePeers(now, dials)
			l.undialled = slices.Delete(l.undialled, from, to)
			dials += to - from
			now = now.Add(steerInterval)
		}
		if dials != c.want {
			t.Errorf("%s: %d dials, want %d", name, dials, c.want)
		}
	}
}

func TestAfterAStallTheConfiguredPeersAreTriedWithThoseThatWereMet(t *testing.T) {
	configured := netip.MustParseAddrPort("127.0.0.1:1")
	first := netip.MustParseAddrPort("127.0.0.1:2")
	second := netip.MustParseAddrPort("127.0.0.1:3")
	d := open(t, Config{Torrent: newContent(t).Torrent, Peers: []netip.AddrPort{configured}})
	l := newLoop(d)
	for _, peer := range []netip.AddrPort{first, second, second} {
		go d.Meet(t.Context(), []netip.AddrPort{peer})
		l.acceptOffer(<-d.offers)
	}
	l.dial(time.Now(), l.all)
	if len(l.undialled) > 0 {
		t.Fatal("these were not dialled:", l.undialled)
	}

	l.checkForStall()
	if want := []netip.AddrPort{configured, second, first}; !slices.Equal(l.undialled, want) {
		t.Errorf("it tries %v again, want %v", l.undialled, want)
	}
}

func TestAPrivateTorrentDropsItsPeersWhenAnotherTrackerAnswers(t *testing.T) {
	t.Parallel()
	c := sample.New(t, 1<<14, torrentfile.Options{Private: true})
	var down atomic.Bool
	c.Trackers = [][]string{
		{serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if !down.Load() {
				fmt.Fprint(w, "d5:peers0:e")
			}
		})},
		{serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "d5:peers0:e") })},
	}
	d := start(t, Config{Torrent: c.Torrent})

	peer := must.Get(net.Dial("tcp", addressOf(d).String()))
	defer peer.Close()
	must.Get(peer.Write(handshake(c.InfoHash)))
	sample.Eventually(t, "the peer and the first tracker", func() bool {
		return len(d.PeerList()) == 1 && len(d.Trackers()) == 1
	})
	down.Store(true)
	d.Reannounce()
	must.Do(peer.SetDeadline(time.Now().Add(sample.Patience)))
	if _, err := io.Copy(io.Discard, peer); err != nil {
		t.Error("the peer is kept:", err)
	}
}
