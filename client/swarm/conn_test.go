package swarm

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"

	"github.com/anacrolix/torrent/mse"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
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
	s := c.seed(t)
	p := dialRaw(t, s, false)
	p.await(pp.Unchoke)
	for n := range blocks {
		p.send(nthBlock(pp.Request, n))
	}
	p.send(nthBlock(pp.Cancel, cancelled))
	// The socket's buffers hold too little for the seed to get that far before we read.
	// Messages keep their order, so it has read the cancel once it knows of this have.
	p.send(pp.Message{Type: pp.Have})
	sample.Eventually(t, "the cancel to be read", func() bool { return s.Holders()[0] == 1 })
	for n := range blocks {
		if n != cancelled {
			c.expectBlock(p, n)
		}
	}
}

func TestTheLibrarysKeepAlivesStayOffTheWire(t *testing.T) {
	var wire bytes.Buffer
	c := &conn{out: &wire, handshakeSent: true, openingSent: true}
	keepAlive := pp.Message{Keepalive: true}.MustMarshalBinary()
	interested := pp.Message{Type: pp.Interested}.MustMarshalBinary()
	_, err := c.Write(slices.Concat(keepAlive, interested, keepAlive))
	check(t, err)
	if !bytes.Equal(wire.Bytes(), interested) {
		t.Errorf("it sends %x", &wire)
	}
}

func TestStrayHashesAreDropped(t *testing.T) {
	c := newContent(t, pieceLen, false)
	p := dialRaw(t, c.seed(t), false)
	p.await(pp.Unchoke)
	hashes := make([]byte, prefixLen+1+48+32)
	hashes[prefixLen-1] = byte(len(hashes) - prefixLen)
	hashes[prefixLen] = byte(pp.Hashes)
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

func TestAnImpossibleBlockEndsTheConnection(t *testing.T) {
	c := newContent(t, pieceLen, false)
	for name, message := range map[string][]byte{
		"no such piece": pp.Message{Type: pp.Piece, Index: 1 << 31, Piece: []byte("data")}.MustMarshalBinary(),
		"too short":     {0, 0, 0, 2, byte(pp.Piece), 0},
		"too long":      {0xff, 0, 0, 0, byte(pp.Piece)},
	} {
		p := dialRaw(t, c.leech(t, Events{}), false)
		_, err := p.out.Write(message)
		check(t, err)
		if _, err := io.Copy(io.Discard, p.in.R); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the connection is kept", name)
		}
	}
}

func TestAnEncryptedConnectionIsNotWrittenToAfterAWriteHasFailed(t *testing.T) {
	ours, theirs := net.Pipe()
	key := []byte("any info hash")
	go func() {
		defer theirs.Close()
		keys := func(yield func([]byte) bool) { yield(key) }
		rc4 := func(mse.CryptoMethod) mse.CryptoMethod { return mse.CryptoMethodRC4 }
		_, _, _ = mse.ReceiveHandshake(t.Context(), theirs, keys, rc4) // if it fails, so does our half
	}()
	encrypted, _, err := mse.InitiateHandshake(ours, key, nil, mse.CryptoMethodRC4)
	check(t, err)

	c := &conn{Conn: ours, out: encrypted}
	for range 2 {
		if err := c.send(make([]byte, prefixLen)); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("a write to a peer that has gone gave %v", err)
		}
	}
}
