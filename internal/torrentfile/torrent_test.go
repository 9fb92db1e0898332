package torrentfile

import (
	"fmt"
	"testing"
)

func TestMetainfoKeepsTheDHTNodes(t *testing.T) {
	torrent := mustParse(t, dict(fields{"info": v1Info(nil), "nodes": list(list(str("a.test"), num(1)), list(str("::1"), num(2)))}))
	if got := mustParse(t, string(torrent.Metainfo(""))); fmt.Sprint(got.Nodes) != "[a.test:1 [::1]:2]" || got.InfoHash != torrent.InfoHash {
		t.Error(got.Nodes, got.InfoHash)
	}
}
