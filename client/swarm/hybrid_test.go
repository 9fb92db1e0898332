package swarm

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// The library counts a hybrid's pieces without their padding, the store with it.
func TestHybridTransfers(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "h"), 0o700))
	var tree, files, hashes string
	for _, name := range []string{"a", "b"} {
		data := bytes.Repeat([]byte(name), 1000)
		check(t, os.WriteFile(filepath.Join(dir, "h", name), data, 0o600))
		tree += fmt.Sprintf("1:%sd0:d6:lengthi1000e11:pieces root32:%see", name, sha256.Sum256(data))
		files += fmt.Sprintf("d6:lengthi1000e4:pathl1:%see", name)
		files += fmt.Sprintf("d4:attr1:p6:lengthi%de4:pathl4:.pad1:%see", pieceLen-1000, name)
		hashes += fmt.Sprintf("%s", sha1.Sum(append(data, make([]byte, pieceLen-1000)...)))
	}
	meta, err := torrentfile.Parse(fmt.Appendf(nil,
		"d4:infod9:file treed%se5:filesl%se12:meta versioni2e4:name1:h12:piece lengthi%de6:pieces40:%see",
		tree, files, pieceLen, hashes))
	check(t, err)
	c := content{sample.Content{Torrent: meta}}
	leech := c.leech(t, Events{})
	fetchAll(leech, c.seedFrom(t, dir))
	sample.Eventually(t, "every piece", leech.store.Whole)
}
