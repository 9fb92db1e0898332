package torrentfile

import (
	"fmt"
	"testing"
)

func TestMetainfoKeepsTheDHTNodes(t *testing.T) {
	nodes := list(list(str("a.test"), num(1)), list(str("::1"), num(2)))
	torrent := mustParse(t, dict(fields{"info": v1Info(nil), "nodes": nodes}))
	got := mustParse(t, string(torrent.Metainfo("")))
	if fmt.Sprint(got.Nodes) != "[a.test:1 [::1]:2]" || got.InfoHash != torrent.InfoHash {
		t.Error(got.Nodes, got.InfoHash)
	}
}
