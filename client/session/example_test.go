package session_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/sattorrent/sattorrent/client/session"
	"github.com/sattorrent/sattorrent/torrent"
)

// This downloads a magnet link. To need no network, it names a peer on this host. A link with a tracker needs none.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	seed, link := startSeed(ctx, dir)
	defer seed.Close()

	s, err := session.Open(ctx, session.Options{
		Dir:   filepath.Join(dir, "downloads"),
		Host:  "127.0.0.1",
		Peers: []netip.AddrPort{netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", seed.Port()))},
	})
	if err != nil {
		log.Panic(err)
	}
	defer s.Close()

	hash, err := s.Add(ctx, link)
	if err != nil {
		log.Panic(err)
	}
	status, err := s.Wait(ctx, hash)
	if err != nil {
		log.Panic(err)
	}
	text, err := os.ReadFile(status.Path)
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s has %d bytes: %s\n", status.Name, status.Size, text)
	// Output: forecast.txt has 11 bytes: clear skies
}

// startSeed writes a file in dir, and returns a session that seeds it, and its magnet link.
func startSeed(ctx context.Context, dir string) (*session.Session, string) {
	path := filepath.Join(dir, "forecast.txt")
	if err := os.WriteFile(path, []byte("clear skies"), 0o666); err != nil {
		log.Panic(err)
	}
	made, err := torrent.Create(ctx, path, torrent.Options{})
	if err != nil {
		log.Panic(err)
	}

	seed, err := session.Open(ctx, session.Options{Dir: dir, Host: "127.0.0.1"})
	if err != nil {
		log.Panic(err)
	}
	hash, err := seed.AddTorrent(made)
	if err != nil {
		log.Panic(err)
	}
	// The session finds the data in its folder, so the torrent is complete at once.
	if _, err := seed.Wait(ctx, hash); err != nil {
		log.Panic(err)
	}
	return seed, made.Magnet()
}
