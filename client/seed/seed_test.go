package seed

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/seeding"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestMain(m *testing.M) { testnet.Main(m) }

// sample writes a file of four pieces, and returns its torrent, its folder and its bytes.
func sample(t *testing.T) (torrent *torrentfile.Torrent, dir string, content []byte) {
	dir = t.TempDir()
	content = make([]byte, 64<<10)
	rand.Read(content)
	path := filepath.Join(dir, "film")
	must.Do(os.WriteFile(path, content, 0o666))
	metainfo := must.Get(torrentfile.Create(t.Context(), path, torrentfile.Options{PieceLength: 16 << 10}))
	return must.Get(torrentfile.Parse(metainfo)), dir, content
}

// listen returns a seed, and a function that gives its address to another.
func listen(t *testing.T) (*Seed, func() []netip.AddrPort) {
	s := New(swarm.Config{Host: "127.0.0.1"})
	t.Cleanup(func() { s.Close() })
	port, _, err := s.Listen()
	must.Do(err)
	addr := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)
	return s, func() []netip.AddrPort { return []netip.AddrPort{addr} }
}

func serve(t *testing.T, data seeding.Data) {
	must.Do(data.Start(t.Context(), func(problem error, _ bool) {
		if problem != nil && !errors.Is(problem, context.Canceled) {
			t.Error(problem)
		}
	}))
	t.Cleanup(func() { data.Close() })
}

func TestOneSeedFetchesTheMetainfoAndTheDataFromAnother(t *testing.T) {
	torrent, dir, content := sample(t)
	holder, peers := listen(t)
	serve(t, must.Get(holder.Open(t.Context(), torrent, dir)))

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	fetcher, _ := listen(t)
	fetched := must.Get(fetcher.FetchInfo(ctx, torrent.InfoHash, peers))
	data := must.Get(fetcher.Fetch(fetched, t.TempDir(), peers))
	serve(t, data)
	for data.Held() < torrent.Size {
		must.Do(ctx.Err())
		time.Sleep(5 * time.Millisecond)
	}

	last := make([]byte, 16<<10)
	must.Do(data.Read(3, 0, last))
	if !bytes.HasSuffix(content, last) {
		t.Error("the copy differs")
	}
}

func TestWrongDataIsToldFromMissingData(t *testing.T) {
	torrent, _, _ := sample(t)
	_, other, _ := sample(t)
	s := New(swarm.Config{})
	defer s.Close()
	if _, err := s.Open(t.Context(), torrent, other); !errors.Is(err, seeding.ErrWrongData) {
		t.Error("wrong data gives", err)
	}
	if _, err := s.Open(t.Context(), torrent, t.TempDir()); err == nil || errors.Is(err, seeding.ErrWrongData) {
		t.Error("missing data gives", err)
	}
}

func TestAPortThatWasTakenIsOpenedLaterAndThenKept(t *testing.T) {
	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	s := New(swarm.Config{Host: "127.0.0.1", Port: taken.Addr().(*net.TCPAddr).Port})
	defer s.Close()
	if _, _, err := s.Listen(); err == nil {
		t.Fatal("a port that is taken was opened")
	}
	taken.Close()
	_, first, err := s.Listen()
	must.Do(err)
	if _, second, err := s.Listen(); err != nil || second != first {
		t.Error("a second call gives another peer:", err)
	}
}

func TestADownloadThatCannotStartCanBeClosed(t *testing.T) {
	torrent, dir, _ := sample(t)
	s, peers := listen(t)
	data := must.Get(s.Fetch(torrent, filepath.Join(dir, "film", "not a folder"), peers))
	if err := data.Start(t.Context(), nil); err == nil {
		t.Error("it has started")
	}
	must.Do(data.Close())
}

func TestAPieceThatChangesOnDiskIsReportedAndNoLongerOffered(t *testing.T) {
	torrent, dir, content := sample(t)
	synctest.Test(t, func(t *testing.T) {
		data := must.Get(New(swarm.Config{}).Open(t.Context(), torrent, dir)).(*source)
		defer data.Close()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		problems := make(chan error)
		refreshed := make(chan int, 4)
		go data.watch(ctx, func(piece int) { refreshed <- piece }, func(problem error, _ bool) { problems <- problem })
		if problem := <-problems; problem != nil {
			t.Fatal("sound data has the problem", problem)
		}

		path := filepath.Join(dir, "film")
		content[len(content)-1]++
		must.Do(os.WriteFile(path, content, 0o666))
		must.Do(os.Chtimes(path, time.Time{}, time.Unix(1, 0))) // a coarse clock must not hide the write
		if problem := <-problems; problem == nil {
			t.Fatal("the change is not reported")
		}
		if piece := <-refreshed; piece != 3 || data.Has(3) || !data.Has(2) {
			t.Errorf("piece %d was refreshed, and it has %v", piece, data.Have())
		}
	})
}
