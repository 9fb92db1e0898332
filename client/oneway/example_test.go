package oneway_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker/api"
	"github.com/sattorrent/sattorrent/tracker/origin"
)

// This stores what a beam carries, and stops after the first torrent. All that a site needs from the tracker is its
// public key. A real site sets Group in place of the in-memory Socket.
func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)

	var sky multicast.Memory
	socket := sky.Listen(multicast.Faults{})
	server := broadcast(&sky, filepath.Join(dir, "news.txt"), "The road is open again.")
	defer server.Close()
	key, err := hex.DecodeString(server.Status(0).Key)
	if err != nil {
		log.Panic(err)
	}

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	receiver, err := oneway.Open(oneway.Config{
		Socket: socket,
		Key:    key,
		Dir:    filepath.Join(dir, "inbox"),
		Deliver: func(_ context.Context, t oneway.Torrent) bool {
			defer stop()
			text, err := os.ReadFile(t.Path)
			if err != nil {
				log.Print(err)
				return false // it will be offered again at the next start
			}
			fmt.Printf("%s: %s\n", t.Name, text)
			return true
		},
	})
	if err != nil {
		log.Panic(err)
	}
	if err := receiver.Run(ctx); err != nil {
		log.Panic(err)
	}
	// Output: news.txt: The road is open again.
}

// broadcast is the sender's side. It writes a file, and starts a tracker that sends it round and round.
func broadcast(sky multicast.Sender, path, text string) *origin.Origin {
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		log.Panic(err)
	}
	ctx := context.Background()
	server, err := origin.Start(ctx, origin.Options{
		Seed:  seed.New(swarm.Config{Host: "127.0.0.1"}),
		Beams: []origin.Beam{{Sender: sky, Rate: 20_000_000}},
	})
	if err != nil {
		log.Panic(err)
	}
	if _, err := server.Publish(ctx, api.Request{Path: path, Terms: api.Terms{Carousel: new(true)}}); err != nil {
		log.Panic(err)
	}
	return server
}
