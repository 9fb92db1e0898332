// Package sessiontest has what the tests of package session and its parts share: torrents, a seed and a log. All of
// it stays on loopback.
package sessiontest

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/torrent"
)

// Data is a torrent, with a folder that has all of it.
type Data struct {
	*torrent.Torrent
	Dir string
}

// NewData makes a torrent of random bytes. One size gives a file, and several give a folder of files named 0, 1...
func NewData(t testing.TB, name string, sizes ...int) Data {
	dir := t.TempDir()
	root := filepath.Join(dir, name)
	for i, size := range sizes {
		path := root
		if len(sizes) > 1 {
			path = filepath.Join(root, fmt.Sprint(i))
		}
		content := make([]byte, size)
		must.Get(rand.Read(content))
		must.Do(os.MkdirAll(filepath.Dir(path), 0o700))
		must.Do(os.WriteFile(path, content, 0o600))
	}
	return Data{Torrent: must.Get(torrent.Create(t.Context(), root, torrent.Options{})), Dir: dir}
}

// WantIn fails the test unless a folder has a true copy of every file.
func (d Data) WantIn(t testing.TB, dir string) {
	t.Helper()
	for _, f := range d.Files {
		want := must.Get(os.ReadFile(filepath.Join(d.Dir, f.Path)))
		got, err := os.ReadFile(filepath.Join(dir, f.Path))
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%s in %s is no true copy: %v", f.Path, dir, err)
		}
	}
}

// Site returns a config with a node of its own, which lasts until the test ends.
func Site(t testing.TB) client.Config {
	node := must.Get(swarm.Listen(swarm.Config{Host: "127.0.0.1"}))
	t.Cleanup(func() { node.Close() })
	return client.Config{Node: node, Log: slog.New(slog.DiscardHandler)}
}

// Loopback returns a list with the address of a port on this host.
func Loopback(port int) []netip.AddrPort {
	return []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(port))}
}

// Seed serves some torrents until the test ends, and returns its address.
func Seed(t testing.TB, all ...Data) []netip.AddrPort {
	c := Site(t)
	for _, d := range all {
		c.Torrent = d.Torrent
		c.Dir = d.Dir
		download := must.Get(client.Open(t.Context(), c))
		var running sync.WaitGroup
		running.Go(func() { must.Do(download.Run(t.Context())) })
		t.Cleanup(func() {
			running.Wait()
			download.Close()
		})
		<-download.Complete()
	}
	return Loopback(c.Node.Port())
}

// Context returns a context that ends before a test hangs for good.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	t.Cleanup(cancel)
	return ctx
}

// Log keeps what is logged. Its zero value is ready, and it is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// Logger returns a logger that writes to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

// Count returns how often some words have been logged.
func (l *Log) Count(words string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), words)
}

// Await fails the test unless some words are logged soon.
func (l *Log) Await(t testing.TB, words string) {
	t.Helper()
	sample.Eventually(t, "the log to say: "+words, func() bool { return l.Count(words) > 0 })
}
