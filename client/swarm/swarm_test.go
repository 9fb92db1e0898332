package swarm

import (
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
)

func TestTwoNodesTransfer(t *testing.T) {
	c := newContent(t, 32*pieceLen+123, false)
	var sealed atomic.Int64
	seed := c.seed(t)
	leech := c.leech(t, Events{Piece: func(int) { sealed.Add(1) }})
	fetchAll(leech, seed)
	sample.Eventually(t, "every piece", func() bool { return sealed.Load() == int64(c.NumPieces()) })
	sample.Eventually(t, "the upload count", func() bool { return seed.Uploaded() == c.Size })
}

func TestFallsBackToUTP(t *testing.T) {
	c := newContent(t, 2*pieceLen, false)
	seed := c.seed(t)
	leech := c.leech(t, Events{})

	check(t, seed.node.sockets.tcp.Close())
	fetchAll(leech, seed)
	sample.Eventually(t, "every piece", leech.store.Whole)
	_ = seed.node.Close() // it reports that TCP was already closed
}

func TestUnwantedPiecesAreNotFetched(t *testing.T) {
	c := newContent(t, 4*pieceLen, false)
	seed := c.seed(t)
	leech := c.leech(t, Events{})
	leech.Want(1, Wanted)
	leech.Want(1, Unwanted)
	leech.Want(2, Wanted)
	leech.AddPeers([]netip.AddrPort{address(seed)})
	sample.Eventually(t, "piece 2", func() bool { return leech.store.Has(2) })
	time.Sleep(300 * time.Millisecond)
	if got := seed.Uploaded(); got != pieceLen || leech.Peers() != 1 {
		t.Fatalf("uploaded %d bytes to %d peers, want one piece to one", got, leech.Peers())
	}
	leech.Want(0, Wanted)
	sample.Eventually(t, "a piece wanted later", func() bool { return leech.store.Has(0) })
}

func TestSkyPieceCancelsRequestsAndIsServed(t *testing.T) {
	c := newContent(t, 2*pieceLen, false)
	s := c.leech(t, Events{})
	s.Want(0, Wanted)
	p := dialRaw(t, s, false)
	p.send(pp.Message{Type: pp.Have})
	p.send(pp.Message{Type: pp.Unchoke})
	p.await(pp.Request)
	_, err := s.store.Put(0, c.Data[:pieceLen])
	check(t, err)
	s.Refresh(0)
	p.await(pp.Cancel) // and no have, since it holds the piece
	p.send(nthBlock(pp.Request, 5))
	c.expectBlock(p, 5)
}

func TestStoreOverrulesTheLibrary(t *testing.T) {
	c := newContent(t, pieceLen, false)
	s := c.leech(t, Events{})
	_, err := s.store.Put(0, c.Data)
	check(t, err)
	check(t, storedPiece{swarm: s, index: 0}.MarkNotComplete())
	sample.Eventually(t, "the correction", func() bool { return s.torrent.PieceState(0).Complete })
}

func TestFailedWriteIsReported(t *testing.T) {
	c := newContent(t, pieceLen, false)
	var failures atomic.Int64
	leech := c.leech(t, Events{Failed: func(error) { failures.Add(1) }})
	check(t, leech.store.Close())
	fetchAll(leech, c.seed(t))
	sample.Eventually(t, "the failure", func() bool { return failures.Load() == 1 })
}

func TestPortInUse(t *testing.T) {
	n, err := Listen(Config{Host: "127.0.0.1"})
	check(t, err)
	defer n.Close()
	if id := n.PeerID(); string(id[:8]) != "-sT0100-" {
		t.Errorf("peer ID %q", id)
	}
	if _, err := Listen(Config{Host: "127.0.0.1", Port: n.Port()}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("got %v", err)
	}
}
