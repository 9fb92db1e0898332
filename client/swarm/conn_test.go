package swarm

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

func (c content) expectBlock(p rawPeer, n int) {
	p.t.Helper()
	got := p.await(pp.Piece)
	want := nthBlock(pp.Piece, n)
	if got.Index != want.Index || got.Begin != want.Begin || !bytes.Equal(got.Piece, c.Data[n*blockLen:][:blockLen]) {
		p.t.Fatalf("got piece %d offset %d, want block %d intact", got.Index, got.Begin, n)
	}
}

func TestDeepQueueIsServedInOrderLessCancels(t *testing.T) {
	const blocks, cancelled = 1024, 1000
	c := newContent(t, blocks*blockLen, false)
	p := dialRaw(t, c.seed(t), false)
	p.await(pp.Unchoke)
	for n := range blocks {
		p.send(nthBlock(pp.Request, n))
	}
	p.send(nthBlock(pp.Cancel, cancelled))
	// Long enough for the cancel to be read, and for a library keep-alive.
	p.send(pp.Message{Type: pp.Interested})
	time.Sleep(400 * time.Millisecond)
	for n := range blocks {
		if n != cancelled {
			c.expectBlock(p, n)
		}
	}
}

func TestStrayHashesAreDropped(t *testing.T) {
	c := newContent(t, pieceLen, false)
	p := dialRaw(t, c.seed(t), false)
	p.await(pp.Unchoke)
	hashes := make([]byte, prefixLen+1+48+32)
	hashes[3], hashes[4] = byte(len(hashes)-prefixLen), byte(pp.Hashes)
	_, err := p.out.Write(hashes)
	check(t, err)
	p.send(nthBlock(pp.Request, 3))
	c.expectBlock(p, 3)
}

func TestEncryptedDialIn(t *testing.T) {
	c := newContent(t, pieceLen, false)
	p := dialRaw(t, c.seed(t), true)
	p.await(pp.Unchoke)
	p.send(nthBlock(pp.Request, 1))
	c.expectBlock(p, 1)
}

func TestBadRequestEndsTheConnection(t *testing.T) {
	c := newContent(t, pieceLen, false)
	for name, m := range map[string]pp.Message{
		"no such piece": {Index: 1 << 31, Length: blockLen},
		"past the end":  {Begin: pieceLen - 1, Length: 2},
		"wraps round":   {Begin: 1<<32 - 1, Length: 2},
		"too long":      {Length: maxBlock + 1},
		"empty":         {},
	} {
		t.Run(name, func(t *testing.T) {
			p := dialRaw(t, c.seed(t), false)
			p.await(pp.Unchoke)
			m.Type = pp.Request
			p.send(m)
			if n, err := io.Copy(io.Discard, p.in.R); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("read %d bytes, then %v", n, err)
			}
		})
	}
}

func TestOnlyPublicTorrentsOfferPEX(t *testing.T) {
	for _, private := range []bool{false, true} {
		p := dialRaw(t, newContent(t, pieceLen, private).seed(t), false)
		if hello := p.await(pp.Extended).ExtendedPayload; bytes.Contains(hello, []byte("ut_pex")) == private {
			t.Errorf("private %v: %q", private, hello)
		}
	}
}
