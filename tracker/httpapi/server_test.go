package httpapi

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

const anAnnounce = "GET /announce?info_hash=twenty+bytes+of+hash&peer_id=AAAAAAAAAAAAAAAAAAAA&port=1&key=k" +
	" HTTP/1.1\r\nHost: x\r\n"

// serve runs a server that trusts the proxy 127.0.0.9, and returns a way to call it from an address.
func serve(t *testing.T, s Server) (dial func(from, text string) net.Conn) {
	state := must.Get(bolt.Open(t.TempDir()))
	h := &Handler{Tracker: must.Get(tracker.New(tracker.Config{Store: state}))}
	must.Do(h.Proxies.Set("127.0.0.9"))
	listener := must.Get(Listen(t.Context(), &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	served := make(chan error)
	go func() { served <- s.Serve(t.Context(), listener, h) }()
	t.Cleanup(func() {
		must.Do(<-served)
		must.Do(state.Close())
	})
	return func(from, text string) net.Conn {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
		conn := must.Get(dialer.DialContext(context.Background(), "tcp", listener.Addr().String()))
		t.Cleanup(func() { conn.Close() })
		must.Do(conn.SetDeadline(time.Now().Add(3 * headerTimeout)))
		_, _ = io.WriteString(conn, text) // it may be refused
		return conn
	}
}

func answer(conn net.Conn) string {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	return response.Status + " " + string(must.Get(io.ReadAll(response.Body)))
}

func TestOnlyATrustedProxySpeaksForAClient(t *testing.T) {
	dial := serve(t, Server{})
	const line, header = "PROXY TCP4 192.0.2.7 192.0.2.1 1 2\r\n", "X-Forwarded-For: 192.0.2.8\r\n"
	for _, c := range []struct{ from, request, want string }{
		{"127.0.0.2", anAnnounce + header, "11:external ip4:\x7f\x00\x00\x02"},
		{"127.0.0.9", anAnnounce + header, "11:external ip4:\xc0\x00\x02\x08"},
		{"127.0.0.9", line + anAnnounce + header, "11:external ip4:\xc0\x00\x02\x07"},
		{"127.0.0.2", line + anAnnounce, "400"},
	} {
		if got := answer(dial(c.from, c.request+"\r\n")); !strings.Contains(got, c.want) {
			t.Errorf("%+v: %q", c, got)
		}
	}
}

func TestSlowCallersMeetTheirLimitsAndOthersAreServed(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for the server's real timeout")
	}
	dial := serve(t, Server{AddressConnections: 20})
	var slow []net.Conn
	for range 20 {
		slow = append(slow, dial("127.0.0.2", "POST /report HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\n"))
	}
	extra := answer(dial("127.0.0.2", anAnnounce+"\r\n"))
	other := answer(dial("127.0.0.3", anAnnounce+"\r\n"))
	if strings.HasPrefix(extra, "200") || !strings.HasPrefix(other, "200") {
		t.Errorf("one more got %q, and another address %q", extra, other)
	}
	slow = append(slow, dial("127.0.0.3", "GET /annou"), dial("127.0.0.3", ""))
	busy := 0
	for _, conn := range slow {
		text, err := io.ReadAll(conn)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("a slow connection was kept")
		}
		busy += strings.Count(string(text), "503 Service")
	}
	got := answer(dial("127.0.0.2", anAnnounce+"\r\n"))
	if busy != 20-maxLargeFromOne || !strings.HasPrefix(got, "200") {
		t.Errorf("%d large reports were turned away; afterwards %q", busy, got)
	}
}

func TestAnAddressAtItsLimitOfConnectionsIsRefusedAndOthersAreNot(t *testing.T) {
	dial := serve(t, Server{AddressConnections: 1})
	for _, c := range []struct {
		from   string
		served bool
	}{{"127.0.0.2", true}, {"127.0.0.2", false}, {"127.0.0.3", true}} {
		if got := answer(dial(c.from, anAnnounce+"\r\n")); strings.HasPrefix(got, "200") != c.served {
			t.Errorf("%+v: %q", c, got)
		}
	}
}
