package swarm

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/anacrolix/torrent/mse"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	pieceLen = 256 << 10
	blockLen = 16 << 10
)

func TestMain(m *testing.M) { testnet.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// content is a torrent of random bytes.
type content struct{ sample.Content }

func newContent(t *testing.T, size int, private bool) content {
	return content{sample.New(t, size, torrentfile.Options{PieceLength: pieceLen, Private: private})}
}

func (c content) seed(t *testing.T) *Swarm { return c.seedFrom(t, c.Dir(t, c.Every()...)) }

func (c content) seedFrom(t *testing.T, dir string) *Swarm {
	t.Helper()
	store, err := storage.OpenSource(t.Context(), c.Torrent, dir, slog.New(slog.DiscardHandler))
	check(t, err)
	return c.join(t, store, Events{})
}

func (c content) leech(t *testing.T, e Events) *Swarm {
	t.Helper()
	return c.join(t, c.Open(t, t.TempDir()), e)
}

func (c content) join(t *testing.T, store *storage.Store, e Events, extensions ...Extension) *Swarm {
	t.Helper()
	t.Cleanup(func() { store.Close() })
	n, err := Listen(Config{Host: "127.0.0.1"})
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	s, err := n.Join(c.Torrent, store, e, extensions...)
	check(t, err)
	return s
}

func address(s *Swarm) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(s.node.Port()))
}

func fetchAll(s, from *Swarm) {
	for i := range s.meta.NumPieces() {
		s.Want(i, Wanted)
	}
	s.AddPeers([]netip.AddrPort{address(from)})
}

// transferAll has a new leech fetch the content from a new seed.
func transferAll(t *testing.T, c content) {
	leech := c.leech(t, Events{})
	fetchAll(leech, c.seed(t))
	sample.Eventually(t, "every piece", leech.store.Whole)
}

// rawPeer speaks the wire protocol message by message.
type rawPeer struct {
	t     *testing.T
	out   io.Writer
	in    pp.Decoder
	hello []byte // the swarm's handshake
}

func dialRaw(t *testing.T, s *Swarm, encrypt bool) rawPeer {
	t.Helper()
	c, err := net.Dial("tcp", address(s).String())
	check(t, err)
	return greet(t, s, c, encrypt)
}

func greet(t *testing.T, s *Swarm, c net.Conn, encrypt bool) rawPeer {
	t.Helper()
	var err error
	t.Cleanup(func() { c.Close() })
	check(t, c.SetDeadline(time.Now().Add(sample.Patience)))
	var rw io.ReadWriter = c
	if encrypt {
		rw, _, err = mse.InitiateHandshake(c, s.meta.InfoHash[:], nil, mse.CryptoMethodRC4)
		check(t, err)
	}
	hello := append([]byte(pp.Protocol), 0, 0, 0, 0, 0, 0x10, 0, 0)
	hello = append(hello, s.meta.InfoHash[:]...)
	hello = append(hello, "-XX0000-abcdefghijkl"...)
	_, err = rw.Write(hello)
	check(t, err)
	_, err = io.ReadFull(rw, hello)
	check(t, err)
	return rawPeer{t: t, out: rw, in: pp.Decoder{R: bufio.NewReader(rw), MaxLength: maxMessage}, hello: hello}
}

func (p rawPeer) send(m pp.Message) {
	p.t.Helper()
	_, err := p.out.Write(m.MustMarshalBinary())
	check(p.t, err)
}

// await skips to the next message of a kind.
func (p rawPeer) await(kind pp.MessageType) pp.Message {
	p.t.Helper()
	for {
		var m pp.Message
		check(p.t, p.in.Decode(&m))
		if m.Keepalive {
			p.t.Fatal("the library's keep-alive reached the wire")
		}
		if m.Type == kind {
			return m
		}
	}
}

// answer sends the block that a request asks for.
func (c content) answer(p rawPeer, request pp.Message) {
	data := c.Data[int(request.Index)*pieceLen+int(request.Begin):][:request.Length]
	p.send(pp.Message{Type: pp.Piece, Index: request.Index, Begin: request.Begin, Piece: data})
}

func nthBlock(kind pp.MessageType, n int) pp.Message {
	at := pp.Integer(n * blockLen)
	return pp.Message{Type: kind, Index: at / pieceLen, Begin: at % pieceLen, Length: blockLen}
}
