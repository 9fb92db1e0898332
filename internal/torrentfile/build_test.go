package torrentfile

import (
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// The tests write bencode by hand, so that they can write what no encoder would.

const block = minPieceLength

type fields map[string]string

func str(s string) string         { return fmt.Sprintf("%d:%s", len(s), s) }
func num(n int64) string          { return fmt.Sprintf("i%de", n) }
func list(items ...string) string { return "l" + strings.Join(items, "") + "e" }
func hashes(n int) string         { return str(strings.Repeat("h", n*sha1.Size)) }

// dict merges its arguments. An empty value removes a key.
func dict(parts ...fields) string {
	merged := fields{}
	for _, part := range parts {
		maps.Copy(merged, part)
	}
	var out []string
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		if merged[key] != "" {
			out = append(out, str(key), merged[key])
		}
	}
	return "d" + strings.Join(out, "") + "e"
}

func v1Info(changes fields) string {
	return dict(fields{"name": str("top"), "length": num(10), "piece length": num(block), "pieces": hashes(1)}, changes)
}

func v2Info(tree, changes fields) string {
	usual := fields{"name": str("top"), "meta version": num(2), "piece length": num(block), "file tree": dict(tree)}
	return dict(usual, changes)
}

func v1File(size int64, attr string, path ...string) string {
	var elements []string
	for _, element := range path {
		elements = append(elements, str(element))
	}
	return dict(fields{"length": num(size), "attr": str(attr), "path": list(elements...)})
}

func v2File(size int64) string { return v2FileWithRoot(size, strings.Repeat("r", sha256.Size)) }

func v2FileWithRoot(size int64, root string) string {
	return dict(fields{"": dict(fields{"length": num(size), "pieces root": str(root)})})
}

func withInfo(info string) string { return dict(fields{"info": info}) }

func withFiles(pieces int, files ...string) string {
	return withInfo(v1Info(fields{"length": "", "files": list(files...), "pieces": hashes(pieces)}))
}

func hybrid(padding int64) string {
	files := list(v1File(10, "", "a"), v1File(padding, "p", ".pad"), v1File(20, "", "b"))
	return withInfo(v2Info(fields{"a": v2File(10), "b": v2File(20)}, fields{"files": files, "pieces": hashes(2)}))
}

func mustParse(t *testing.T, data string) *Torrent {
	t.Helper()
	torrent, err := Parse([]byte(data))
	if err != nil {
		t.Fatal(err)
	}
	return torrent
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func wantFiles(t *testing.T, torrent *Torrent, want ...File) {
	t.Helper()
	if !slices.Equal(torrent.Files, want) {
		t.Errorf("got files %v, want %v", torrent.Files, want)
	}
}
