package swarm

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestADroppedPeerIsNotGreetedUntilItIsAddedAgain(t *testing.T) {
	c := newContent(t, pieceLen, true)
	leech := c.leech(t, Events{})
	seed := c.seed(t)
	old := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer old.Close()
	// These are not dialled yet, since nothing is wanted.
	leech.AddPeers([]netip.AddrPort{old.Addr().(*net.TCPAddr).AddrPort(), address(seed)})
	leech.DropPeers()
	leech.Want(0, Wanted)
	conn := must.Get(old.Accept())
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(sample.Patience)))
	if n, _ := io.ReadFull(conn, make([]byte, 1)); n > 0 {
		t.Error("the dropped peer is greeted")
	}
	sample.Eventually(t, "the piece", func() bool {
		fetchAll(leech, seed)
		return leech.store.Whole()
	})
}
