package udpapi

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func newTracker(t testing.TB, private bool) *tracker.Tracker {
	state := must.Get(bolt.Open(t.TempDir()))
	t.Cleanup(func() { state.Close() })
	return must.Get(tracker.New(tracker.Config{Store: state, Private: private, Log: slog.New(slog.DiscardHandler)}))
}

func unhex(text string) []byte { return must.Get(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

// The messages are laid out by hand from BEP 15, and not by our own codec.
const (
	connect = "0000041727101980 00000000 00000007"
	hash    = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
)

func announceHex(peer, left, event string) string {
	return "00000001 00000007" + hash + strings.Repeat(peer, 20) +
		"0000000000000000" + strings.Repeat(left, 8) + "0000000000000000" +
		"000000" + event + "08080808 0000beef ffffffff 1a" + peer
}

type client struct {
	*handler
	now  time.Time
	from netip.Addr
	id   []byte
}

func connected(h *handler, from string) *client {
	c := &client{handler: h, now: time.Unix(1<<16-10, 0), from: netip.MustParseAddr(from)}
	c.id = c.answer(nil, c.now, unhex(connect), c.from, c.from)[8:]
	return c
}

func (c *client) ask(request string) []byte {
	return c.answer(nil, c.now, slices.Concat(c.id, unhex(request)), c.from, c.from)
}

func TestRepliesAreLaidOutAsTheBEPSays(t *testing.T) {
	h := newHandler(newTracker(t, false), [32]byte{1})
	four := connected(h, "10.0.0.1")
	six := connected(h, "fd00::1")
	for _, c := range []struct {
		from           *client
		request, reply string
	}{
		{four, announceHex("01", "ff", "02"), "00000001 00000007 00000078 00000001 00000000"},
		{four, announceHex("02", "00", "01"), "00000001 00000007 00000078 00000001 00000001 0a000001 1a01"},
		{six, announceHex("03", "01", "04") + "01 01 7f02abcd 00 ff", "00000001 00000007 00000078 00000002 00000001"},
		{
			six,
			announceHex("04", "01", "00") + "0209",
			"00000001 00000007 00000078 00000003 00000001 fd000000000000000000000000000001 1a03",
		},
		{four, announceHex("01", "ff", "03"), "00000001 00000007 00000078 00000002 00000001"},
		{
			four,
			"00000002 00000007" + hash + strings.Repeat("bb", 20),
			"00000002 00000007 00000001 00000001 00000002 00000000 00000000 00000000",
		},
	} {
		if got := c.from.ask(c.request); !slices.Equal(got, unhex(c.reply)) {
			t.Errorf("%s: got %x", c.request, got)
		}
	}
}

func TestAConnectionIDIsGoodForTwoMinutesFromItsAddressAtAnyTrackerWithTheSecret(t *testing.T) {
	tr := newTracker(t, false)
	for name, change := range map[string]func(*client){
		"good: 120 s old": func(c *client) { c.now = c.now.Add(120 * time.Second) },
		"good: another tracker": func(c *client) {
			c.handler = newHandler(tr, [32]byte{1})
			c.now = c.now.Add(-time.Second)
		},
		"121 s old":         func(c *client) { c.now = c.now.Add(121 * time.Second) },
		"a whole cycle old": func(c *client) { c.now = c.now.Add(time.Second << 16) },
		"another address":   func(c *client) { c.from = c.from.Next() },
		"another secret":    func(c *client) { c.handler = newHandler(tr, [32]byte{2}) },
	} {
		c := connected(newHandler(tr, [32]byte{1}), "10.0.0.1")
		change(c)
		got := c.ask(announceHex("01", "01", "00"))
		if strings.Contains(string(got), "connect again") == strings.HasPrefix(name, "good") {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func TestAPasskeyComesInTheURLOption(t *testing.T) {
	tr := newTracker(t, true)
	tr.SetPasskeys(map[string]store.Passkey{"oslo": {Digest: sha256.Sum256([]byte("abc"))}})
	c := connected(newHandler(tr, [32]byte{}), "10.0.0.1")
	for options, want := range map[string]announce.Action{
		"\x02\x03/ab\x01\x02\x0ac/announce": announce.ActionAnnounce,
		"\x02\x15/announce?passkey=abc":     announce.ActionAnnounce,
		"\x02\x0d/abd/announce":             announce.ActionError,
		"\x00\x02\x0d/abc/announce":         announce.ActionError,
		"":                                  announce.ActionError,
	} {
		got := c.ask(announceHex("01", "01", "00") + hex.EncodeToString([]byte(options)))
		if binary.BigEndian.Uint32(got) != uint32(want) {
			t.Errorf("%q: %q", options, got)
		}
	}
}

func FuzzAnErrorIsNoLargerThanItsRequest(f *testing.F) {
	c := connected(newHandler(newTracker(f, false), [32]byte{}), "10.0.0.1")
	for _, seed := range []string{
		"",
		connect,
		"00000002 00000007",
		"00000009 00000007",
		announceHex("01", "01", "00") + "0205252525",
		announceHex("01", "01", "00")[:99],
	} {
		f.Add(unhex(seed), true)
		f.Add(unhex(seed), false)
	}
	f.Fuzz(func(t *testing.T, request []byte, proven bool) {
		if proven {
			request = slices.Concat(c.id, request)
		}
		reply := c.answer(nil, c.now, request, c.from, c.from)
		if len(reply) <= len(request) {
			return
		}
		isError := announce.Action(binary.BigEndian.Uint32(reply)) == announce.ActionError
		if isError || !slices.Equal(request[:8], c.id) {
			t.Errorf("%x was answered with %x", request, reply)
		}
	})
}

func TestAReplyLeavesFromTheAddressThatWasAsked(t *testing.T) {
	testnet.IP(t, "addr", "replace", "fd00::5/128", "dev", "lo", "nodad")
	tr := newTracker(t, false)
	sockets := must.Get(Listen(netip.Addr{}, 6969))
	var serving sync.WaitGroup
	defer serving.Wait()
	defer Close(sockets)
	for _, s := range sockets {
		serving.Go(func() { s.Serve(t.Context(), tr, [32]byte{}) })
	}
	for _, pair := range [][2]string{
		{"127.0.0.1", "127.0.0.5"},
		{"127.0.0.1", "127.0.0.6"},
		{"::1", "fd00::5"},
		{"fd00::5", "::1"},
	} {
		from := &net.UDPAddr{IP: net.ParseIP(pair[0])}
		to := &net.UDPAddr{IP: net.ParseIP(pair[1]), Port: 6969}
		conn := must.Get(net.DialUDP("udp", from, to))
		must.Do(conn.SetDeadline(time.Now().Add(20 * time.Second)))
		must.Get(conn.Write(unhex(connect)))
		if n, err := conn.Read(make([]byte, 99)); n != 16 { // a connected socket hears that address alone
			t.Errorf("from %s to %s: %v", pair[0], pair[1], err)
		}
		conn.Close()
	}
}

func TestAPortThatIsInUseIsAnError(t *testing.T) {
	loopback := netip.MustParseAddr("127.0.0.1")
	sockets := must.Get(Listen(loopback, 0))
	defer Close(sockets)
	if len(sockets) != 1 {
		t.Fatalf("one address got %d sockets", len(sockets))
	}
	port := sockets[0].udp.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	if again, err := Listen(loopback, port); err == nil {
		Close(again)
		t.Error("the port was bound twice")
	}
}
