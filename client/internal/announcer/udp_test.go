package announcer

import (
	"net"
	"net/netip"
	"net/url"
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAUDPAnnounceOutlivesLossStrayRepliesAndAnExpiredID(t *testing.T) {
	t.Parallel()
	conn := must.Get(net.ListenPacket("udp", "127.0.0.1:0"))
	want := announce.Request{
		Identity: announce.Identity{Key: "a long key"},
		Port:     9,
		Left:     7,
		Event:    announce.Paused,
		NumWant:  -1,
		Location: "Tromsø",
		Passkey:  "p",
	}
	peer := netip.MustParseAddrPort("192.0.2.1:5")
	got := make(chan announce.Request, 1)
	go func() {
		defer conn.Close()
		buffer := make([]byte, 2048)
		for step := range 5 {
			n, from, err := conn.ReadFrom(buffer)
			must.Do(err)
			h := announce.ParseHeader(buffer)
			reply := h.AppendReply(nil, h.Action)
			switch {
			case step == 0:
				reply = announce.Header{Transaction: h.Transaction + 1}.AppendReply(nil, announce.ActionError)
			case h.Action == announce.ActionConnect:
				reply = append(reply, 0, 0, 0, 0, 0, 0, 0, byte(step))
			case h.Connection == 1:
				reply = append(h.AppendReply(nil, announce.ActionError), "Connection ID missmatch.\x00"...)
			default:
				r, _, _ := announce.ParseUDP(buffer[announce.HeaderSize:n])
				got <- r
				reply = announce.Response{Peers: []announce.Peer{{Addr: peer}}}.AppendUDP(reply)
			}
			must.Get(conn.WriteTo(reply, from))
		}
	}()
	tracker := url.URL{Host: conn.LocalAddr().String(), Path: "/announce", RawQuery: "passkey=p"}
	response, err := call{tracker: tracker, request: want}.sendUDP(t.Context())
	if err != nil || len(response.Peers) != 1 || response.Peers[0].Addr != peer || <-got != want {
		t.Errorf("%+v, %v", response, err)
	}
}
