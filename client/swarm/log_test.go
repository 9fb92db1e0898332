package swarm

import (
	"bytes"
	"os"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestATorrentThatIsLeftLeavesNoLoggerBehind(t *testing.T) {
	if !bytes.Contains(must.Get(os.ReadFile("../../go.mod")), []byte("github.com/anacrolix/log v0.17.0\n")) {
		t.Fatal("compare loggerNames with the new version's reportedNames, if it still has that")
	}
	remembers := func() bool {
		loggerNames.Lock()
		defer loggerNames.Unlock()
		return loggerNames.children != nil
	}
	c := newContent(t, pieceLen, false)
	s := c.seed(t)
	silentLogger().WithNames("a torrent").Print("a line")
	if !remembers() {
		t.Fatal("this is not the library's variable")
	}
	s.Leave()
	if remembers() {
		t.Error("the names are still held")
	}
}
