package sample

import (
	"net"
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
)

// UDPTracker gives every announce one response, until the test ends. It returns the tracker's URL.
func UDPTracker(t testing.TB, address string, response announce.Response) string {
	conn := must.Get(net.ListenPacket("udp", address))
	t.Cleanup(func() { conn.Close() })
	go func() {
		buffer := make([]byte, 2048)
		for {
			_, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			h := announce.ParseHeader(buffer) // the same body serves as a connection id
			_, _ = conn.WriteTo(response.AppendUDP(h.AppendReply(nil, h.Action)), from)
		}
	}()
	return "udp://" + conn.LocalAddr().String()
}
