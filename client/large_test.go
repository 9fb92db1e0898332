package client

import (
	"crypto/sha1"
	"fmt"
	"log/slog"
	"testing"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// A 32-bit program cannot write past 2 GiB unless it has asked to.
func TestTheEndOfALargeFileCanBeWritten(t *testing.T) {
	const pieceLength, last = 1 << 20, 2048
	tail := []byte("tail")
	sum := sha1.Sum(tail)
	hashes := append(make([]byte, last*sha1.Size), sum[:]...)
	info := fmt.Appendf(nil, "d6:lengthi%de4:name1:f12:piece lengthi%de6:pieces%d:%se",
		int64(last)*pieceLength+int64(len(tail)), pieceLength, len(hashes), hashes)
	torrent := must.Get(torrentfile.ParseInfo(info))
	store := must.Get(storage.Open(t.Context(), torrent, t.TempDir(), slog.New(slog.DiscardHandler)))
	defer store.Close()
	if _, err := store.Put(last, tail); err != nil || !store.Has(last) {
		t.Errorf("the last piece is not stored: %v", err)
	}
}
