package torrentfile

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
)

func TestInfoHashCoversTheBytesAsWritten(t *testing.T) {
	unsorted := "d4:name3:top6:lengthi10e7:privatei1e12:piece lengthi16384e6:pieces" + hashes(1) + "e"
	got := mustParse(t, withInfo(unsorted)+"\r\n")
	if got.InfoHash != sha1.Sum([]byte(unsorted)) || string(got.InfoBytes) != unsorted {
		t.Errorf("the info dictionary was encoded anew: %+v", got)
	}
	if got.InfoHashV2 != "" || !got.Private {
		t.Errorf("got %+v", got)
	}
	wantFiles(t, got, File{"top", 10, 0})
}

func TestPaddingAndLinksTakeSpaceButHoldNoData(t *testing.T) {
	got := mustParse(t, withFiles(2, v1File(10, "", "a"), v1File(block-10, "p"), v1File(0, "", "empty"),
		v1File(5, "", "_____padding_file_0"), v1File(3, "l", "link"), v1File(7, "x", "d", "b")))
	wantFiles(t, got,
		File{"top/a", 10, 0},
		File{"top/empty", 0, block},
		File{"top/link", 0, block + 5},
		File{"top/d/b", 7, block + 8},
	)
	piecesAreRight := got.NumPieces() == 2 && got.PieceSize(0) == block && got.PieceSize(1) == 15
	if got.Size != 17 || got.Span != block+15 || !piecesAreRight {
		t.Errorf("got %+v", got)
	}
}

func TestPureV2HasAlignedFilesAndNoV1Pieces(t *testing.T) {
	info := v2Info(fields{"a": v2File(10), "d": dict(fields{"b": v2File(20)})}, nil)
	got := mustParse(t, withInfo(info))
	wantFiles(t, got, File{"top/a", 10, 0}, File{"top/d/b", 20, block})
	wantV2 := fmt.Sprintf("%x", sha256.Sum256([]byte(info)))
	hashesAreRight := got.InfoHashV2 == wantV2 && strings.HasPrefix(wantV2, got.InfoHash.String())
	if got.HasV1() || got.NumPieces() != 2 || !hashesAreRight {
		t.Errorf("got %+v", got)
	}
	wantFiles(t, mustParse(t, withInfo(v2Info(fields{"top": v2File(10)}, nil))), File{"top", 10, 0})
}

func TestEveryVersionMarksExecutableFiles(t *testing.T) {
	marked := func(size int64, attr string) string {
		root := strings.Repeat("r", sha256.Size)
		return dict(fields{"": dict(fields{"length": num(size), "attr": str(attr), "pieces root": str(root)})})
	}
	tree := fields{
		"a": marked(block, "h"),
		"d": dict(fields{"link": marked(0, "lx"), "run": marked(block, "hx")}),
		"z": v2File(1),
	}
	files := []string{
		v1File(block, "h", "a"), v1File(0, "lx", "d", "link"), v1File(block, "hx", "d", "run"), v1File(1, "", "z"),
	}
	for name, c := range map[string]struct{ data, want string }{
		"v1":           {withFiles(3, files...), "[top/d/run]"},
		"v2":           {withInfo(v2Info(tree, nil)), "[top/d/run]"},
		"hybrid":       {withInfo(v2Info(tree, fields{"files": list(files...), "pieces": hashes(3)})), "[top/d/run]"},
		"one file, v1": {withInfo(v1Info(fields{"attr": str("x")})), "[top]"},
		"one file, v2": {withInfo(v2Info(fields{"top": marked(10, "x")}, nil)), "[top]"},
	} {
		torrent := mustParse(t, c.data)
		var got []string
		for i, f := range torrent.Files {
			if torrent.Executable(i) {
				got = append(got, f.Path)
			}
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

func TestHybridHasBothHashes(t *testing.T) {
	got := mustParse(t, hybrid(block-10))
	wantFiles(t, got, File{"top/a", 10, 0}, File{"top/b", 20, block})
	if !got.HasV1() || got.InfoHash == (Hash{}) || got.InfoHashV2 == "" {
		t.Errorf("got %+v", got)
	}
}

func TestTrackersAreTidied(t *testing.T) {
	untidy := list(list(str(" a\n"), str("b"), str("")), list(), list(str("a"), str("c")))
	for want, extra := range map[string]fields{
		"[[a b] [c]]": {"announce": str("z"), "announce-list": untidy},
		"[[z]]":       {"announce": str("z"), "announce-list": list(list()), "url-list": str("w")},
		"[]":          {"announce": str("a\x1b[2J"), "announce-list": num(1), "url-list": dict(nil), "nodes": str("")},
	} {
		got := mustParse(t, dict(fields{"info": v1Info(nil)}, extra))
		if text := fmt.Sprint(got.Trackers); text != want {
			t.Errorf("got %s, want %s", text, want)
		}
	}
}

// unusable maps a part of each error to an input that should give it.
func unusable() map[string]string {
	fileAndFolder := dict(fields{"": dict(fields{"length": num(1)}), "b": v2File(1)})
	return map[string]string{
		"is empty":            "\n",
		"web page":            "\ufeff\n<!DOCTYPE html>",
		"magnet link":         "magnet:?xt=urn:btih:00\n",
		"gzip":                "\x1f\x8b\x08",
		"bencoded dictionary": "data,more",
		"no info":             "de",
		"damaged at byte 7":   "d4:infox",
		"cut short":           "d4:info99999999999:x",
		"nested too deeply":   "d4:info" + strings.Repeat("l", 10*maxDepth),
		"malformed":           withInfo(v1Info(fields{"length": "i99999999999999999999e"})),
		"no name":             withInfo(v1Info(fields{"name": ""})),
		"no piece length":     withInfo(v1Info(fields{"piece length": ""})),
		"limit of 256.0 MiB":  withInfo(v1Info(fields{"piece length": num(MaxPieceLength + 1)})),
		"version 3":           withInfo(v1Info(fields{"meta version": num(3)})),
		"multiple of 20":      withInfo(v1Info(fields{"pieces": str("abc")})),
		"call for 1":          withInfo(v1Info(fields{"pieces": hashes(2)})),
		"size is zero":        withFiles(0, v1File(0, "", "a")),
		"holds no data":       withFiles(1, v1File(5, "p")),
		"negative":            withFiles(1, v1File(-1, "", "a"), v1File(5, "", "b")),
		"2097152 pieces":      withFiles(1, v1File(5, "", "a"), v1File(math.MaxInt64, "", "b")),
		"larger piece size":   withInfo(v2Info(fields{"a": v2File(math.MaxInt64)}, nil)),
		"no file tree":        withInfo(v2Info(nil, nil)),
		"power of two":        withInfo(v2Info(fields{"a": v2File(1)}, fields{"piece length": num(block + 1)})),
		"no valid hash":       withInfo(v2Info(fields{"a": v2FileWithRoot(1, "short")}, nil)),
		"file and a folder":   withInfo(v2Info(fields{"a": fileAndFolder}, nil)),
		"disagree":            hybrid(block - 11),
	}
}

func TestUnusableTorrentsGiveTheirCause(t *testing.T) {
	for cause, data := range unusable() {
		_, err := Parse([]byte(data))
		wantError(t, err, cause)
	}
}

func TestEveryTruncationIsCalledOne(t *testing.T) {
	whole := hybrid(block - 10)
	for n := 1; n < len(whole); n++ {
		if _, err := Parse([]byte(whole[:n])); !errors.Is(err, errTruncated) {
			t.Fatalf("first %d bytes: got %v", n, err)
		}
	}
}

func TestTooManyFilesAreRefused(t *testing.T) {
	_, err := Parse([]byte(withFiles(1, strings.Repeat("de", MaxFiles+1))))
	wantError(t, err, "1000000 files")
}

func TestLoadNamesTheFileAndTheCause(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "a.torrent")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	_, err := Load(dir)
	wantError(t, err, dir+": this is a folder")

	write(t, path, []byte(withInfo(v1Info(nil))))
	if _, err := Load(path); err != nil {
		t.Error(err)
	}
	if err := os.Truncate(path, MaxMetainfoSize+1); err != nil {
		t.Fatal(err)
	}
	_, err = Load(path)
	wantError(t, err, path+": larger than the 64.0 MiB limit")
}

func FuzzParse(f *testing.F) {
	for _, seed := range unusable() {
		f.Add([]byte(seed))
	}
	f.Add([]byte(hybrid(block - 10)))
	f.Add([]byte(withFiles(1, v1File(1, "", "..", "a"), v1File(1, "l", "__"))))
	f.Add([]byte(withInfo(v2Info(fields{"a": v2File(3 * block), "b": v2File(0)}, nil))))
	f.Add([]byte(dict(fields{"info": v1Info(nil), "announce": str("a"), "nodes": list(list(str("h"), num(1)))})))
	f.Fuzz(func(t *testing.T, data []byte) {
		torrent, err := Parse(data)
		if err != nil {
			return
		}
		var paths []string
		for _, file := range torrent.Files {
			paths = append(paths, file.Path)
		}
		if err := checkWritable(paths); err != nil {
			t.Fatal(err)
		}
		// These are the calls in which the library panics on a bad dictionary.
		var info metainfo.Info
		if err := bencode.Unmarshal(torrent.InfoBytes, &info); err != nil {
			t.Fatal(err)
		}
		info.FileSegmentsIndex()
		for _, i := range []int{0, info.NumPieces() - 1} {
			piece := info.Piece(i)
			piece.Length()
			if !torrent.HasV1() {
				continue
			}
			sameHash := Hash(piece.V1Hash().Value) == Hash(torrent.CheckPiece(i).want)
			if piece.V1Length() != torrent.PieceSize(i) || !sameHash {
				t.Fatalf("the library reads piece %d differently", i)
			}
		}
	})
}
