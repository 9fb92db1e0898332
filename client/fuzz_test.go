package client

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// The script is messages, each after a byte for its length. They reach a running download
// through a socket, and so meet the connection's filter, our extensions and the library.
func FuzzAPeerCannotCrashOrSpoilADownload(f *testing.F) {
	c := sample.New(f, 4<<14, torrentfile.Options{PieceLength: 1 << 14, Hybrid: true})
	d := start(f, Config{Torrent: c.Torrent, Dir: c.Dir(f, 0, 1), PeerCoding: exchange.Always})

	script := func(messages ...string) (b []byte) {
		for _, m := range messages {
			b = append(append(b, byte(len(m))), m...)
		}
		return b
	}
	const hello = "\x14\x00d1:md7:st_codei1e6:st_skyi2e6:ut_pexi3e11:ut_metadatai4eee"
	key := c.Layout().Cut([]int{0}, 1408)[0].Key()
	const request = "\x06\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x10"
	const block = "\x07\x00\x00\x00\x02\x00\x00\x00\x00data"
	const have = "\x04\x00\x00\x00\x03"
	hashRequest := "\x15" + string(make([]byte, 48))
	f.Add(script(hello, "\x05\xf0", "\x02", "\x01", request, block))
	f.Add(script(hello, "\x14\x01d8:msg_typei0e5:piecei0ee", "\x14\x02d5:added0:e", have, hashRequest))
	// These numbers are negative, or become so in an int of 32 bits.
	for _, piece := range []string{"-1", "131072", "2147483647"} {
		f.Add(script(hello, "\x14\x01d8:msg_typei0e5:piecei"+piece+"ee"))
		f.Add(script(hello, "\x14\x01d8:msg_typei1e5:piecei"+piece+"ee"))
	}
	for _, index := range []string{"\x7f\xff\xff\xff", "\x80\x00\x00\x00", "\xff\xff\xff\xff"} {
		for _, kind := range []pp.MessageType{pp.Piece, pp.Request, pp.Cancel, pp.Reject} {
			f.Add(script(hello, string(byte(kind))+index+"\x00\x00\x00\x00\x00\x00\x00\x10"))
			f.Add(script(hello, string(byte(kind))+"\x00\x00\x00\x01"+index+index))
		}
		f.Add(script(hello, "\x04"+index))
	}
	for extension := range byte(3) {
		ours := string([]byte{byte(pp.Extended), 64 + extension})
		keyed := fmt.Sprintf("\x01%c%s", len(key), key)
		f.Add(script(hello, ours+"\x00"+keyed+"\x02", ours+"\x05\x01", ours+"\x06"+keyed+"\x03"))
		data := ours + "\x02\x01\x00\x00\x00\x09data"
		f.Add(script(hello, ours+"\x01\x00\x00\x00\x07", data, ours+"\x04\x01\x00", ours+"\x03"))
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		sent := handshake(c.InfoHash)
		for len(script) > 0 {
			n := min(int(script[0]), len(script)-1)
			sent = append(binary.BigEndian.AppendUint32(sent, uint32(n)), script[1:][:n]...)
			script = script[1+n:]
		}
		conn := must.Get(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(addressOf(d))))
		defer conn.Close()
		// It may hang up at any point, and must once we have.
		_, _ = conn.Write(sent)
		_ = conn.CloseWrite()
		_ = conn.SetLinger(0)
		_ = conn.SetDeadline(time.Now().Add(sample.Patience))
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("it has hung")
		}
		c.Expect(t, d.Store(), 0, 1)
	})
}
