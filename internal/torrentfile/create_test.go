package torrentfile

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	must.Do(os.MkdirAll(filepath.Dir(path), 0o700))
	must.Do(os.WriteFile(path, data, 0o600))
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func mustCreate(t *testing.T, path string, o Options) string {
	t.Helper()
	data, err := Create(t.Context(), path, o)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestPiecesHashAcrossFilesAndWorkers(t *testing.T) {
	t.Chdir(t.TempDir())
	data := noise(2*runSize + 1000)
	write(t, "top/a", data[:100])
	write(t, "top/b/empty", nil)
	write(t, "top/b/large", data[100:runSize+7])
	write(t, "top/c", data[runSize+7:])
	for _, length := range []int64{block, 2 * runSize} {
		var reports []int64
		options := Options{PieceLength: length, Progress: func(done, _ int64) { reports = append(reports, done) }}
		got := mustParse(t, mustCreate(t, "top", options))
		wantFiles(t, got,
			File{"top/a", 100, 0},
			File{"top/b/empty", 0, 100},
			File{"top/b/large", runSize - 93, 100},
			File{"top/c", runSize + 993, runSize + 7},
		)
		for i, piece := range slices.Collect(slices.Chunk(data, int(length))) {
			if !got.CheckPiece(i).Add(piece).Right() {
				t.Fatalf("piece %d of length %d has the wrong hash", i, length)
			}
		}
		if !slices.IsSorted(reports) || reports[len(reports)-1] != got.Size {
			t.Errorf("progress went %v", reports)
		}
	}
}

func TestSameDataGivesSameBytesHoweverItIsNamed(t *testing.T) {
	first := filepath.Join(t.TempDir(), "top")
	second := filepath.Join(t.TempDir(), "top")
	for _, name := range []string{first + "/a", first + "/d/b", second + "/d/b", second + "/a"} {
		write(t, name, []byte("data"))
	}
	want := mustCreate(t, first, Options{})
	t.Chdir(second)
	for _, path := range []string{".", "../top/", "d/..", second + "/"} {
		if mustCreate(t, path, Options{}) != want {
			t.Errorf("%q gave another torrent", path)
		}
	}
}

func TestOptionsReachTheTorrent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "one.bin")
	write(t, path, []byte("data"))
	trackers := []string{"http://a.test/x", " udp://b.test:1", "http://a.test/x"}
	got := mustParse(t, mustCreate(t, path, Options{Private: true, Trackers: trackers}))
	wantFiles(t, got, File{"one.bin", 4, 0})
	if !got.Private || !reflect.DeepEqual(got.Trackers, [][]string{{"http://a.test/x"}, {"udp://b.test:1"}}) {
		t.Errorf("got %+v", got)
	}
}

func TestPieceLengthGrowsWithTheData(t *testing.T) {
	for size, want := range map[int64]int64{1: 16 << 10, 40 << 20: 32 << 10, 1 << 30: 512 << 10, 1 << 40: 16 << 20} {
		if got := choosePieceLength(size); got != want {
			t.Errorf("%d bytes: got %d, want %d", size, got, want)
		}
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for _, length := range []int64{-block, block / 2, 3 * block, 2 * MaxPieceLength} {
		_, err := Create(t.Context(), t.TempDir(), Options{PieceLength: length})
		wantError(t, err, "power of two")
	}
	for _, tracker := range []string{"", "a.test:6969", "ftp://a.test", "http://", "udp://a.test"} {
		_, err := Create(t.Context(), t.TempDir(), Options{Trackers: []string{tracker}})
		wantError(t, err, "write it like")
	}
}

func TestMissingOrEmptyDataIsRefused(t *testing.T) {
	dir := t.TempDir()
	if _, err := Create(t.Context(), filepath.Join(dir, "absent"), Options{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	write(t, filepath.Join(dir, "empty"), nil)
	_, err := Create(t.Context(), dir, Options{})
	wantError(t, err, "no data")
}

func TestFileThatChangesSizeIsRefused(t *testing.T) {
	for _, size := range []int64{1, 3 * runSize} {
		path := filepath.Join(t.TempDir(), "log")
		write(t, path, bytes.Repeat([]byte{1}, 2*runSize))
		_, err := Create(t.Context(), path, Options{Progress: func(_, _ int64) { _ = os.Truncate(path, size) }})
		wantError(t, err, path+": the file changed")
	}
}

func TestCancellingStopsHashing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large")
	write(t, path, nil)
	if err := os.Truncate(path, 4<<30); err != nil {
		t.Skip(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Create(ctx, path, Options{Progress: func(_, _ int64) { cancel() }})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
