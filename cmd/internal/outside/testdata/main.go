// This program publishes a file, downloads it, and receives it one-way, in the folder that it is given.
package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/session"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/protocol"
	"github.com/sattorrent/sattorrent/torrent"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/api"
	"github.com/sattorrent/sattorrent/tracker/origin"
	"github.com/sattorrent/sattorrent/units"
	"github.com/sattorrent/sattorrent/uplink"
)

// These show that the library's interfaces can be spelt, and so implemented, outside it.
var (
	_ client.Guide   = (func(client.Outlook) ([]int, protocol.Viewing))(nil)
	_ tracker.Source = source(nil)
	_ tracker.Uplink = sender(nil)
)

type source interface {
	code.Source
	Have() torrent.Bitfield
	Held() int64
}

type sender interface {
	Hungry() bool
	Pace(units.Rate)
	Enqueue(uplink.Job) error
	Tell(wire.Body, *wire.Seal) error
	Seq() wire.Seq
	Stats() uplink.Stats
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := run(ctx, os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string) error {
	data := make([]byte, 300_000)
	rand.Read(data)
	original := filepath.Join(dir, "map.bin")
	if err := os.WriteFile(original, data, 0o666); err != nil {
		return err
	}

	sky := new(multicast.Memory)
	server, err := origin.Start(ctx, origin.Options{
		Seed:  seed.New(swarm.Config{Host: "127.0.0.1"}),
		Beams: []origin.Beam{{Sender: sky, Rate: 20_000_000}},
	})
	if err != nil {
		return err
	}
	defer server.Close()
	published, err := publish(ctx, server, original)
	if err != nil {
		return err
	}
	fmt.Println("published", published.Name)

	downloaded, err := download(ctx, published, sky, filepath.Join(dir, "two-way"))
	if err != nil {
		return err
	}
	if err := compare("downloaded", downloaded, data); err != nil {
		return err
	}

	key, err := hex.DecodeString(server.Status(0).Key)
	if err != nil {
		return err
	}
	received, err := receive(ctx, key, sky, filepath.Join(dir, "one-way"))
	if err != nil {
		return err
	}
	return compare("received", received, data)
}

func publish(ctx context.Context, server *origin.Origin, path string) (*torrent.Torrent, error) {
	hash, err := server.Publish(ctx, api.Request{Path: path, Terms: api.Terms{Carousel: new(true)}})
	if err != nil {
		return nil, err
	}
	metainfo, err := server.Metainfo(hash)
	if err != nil {
		return nil, err
	}
	return torrent.Parse(metainfo)
}

func download(ctx context.Context, t *torrent.Torrent, sky *multicast.Memory, dir string) (path string, err error) {
	listen := func(multicast.Group) (multicast.Receiver, error) { return sky.Listen(multicast.Faults{}), nil }
	site, err := session.Open(ctx, session.Options{Dir: dir, Host: "127.0.0.1", Sky: &dish.Mast{Listen: listen}})
	if err != nil {
		return "", err
	}
	defer site.Close()
	hash, err := site.AddTorrent(t)
	if err != nil {
		return "", err
	}
	status, err := site.Wait(ctx, hash)
	return status.Path, err
}

func receive(ctx context.Context, key ed25519.PublicKey, sky *multicast.Memory, dir string) (path string, err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	receiver, err := oneway.Open(oneway.Config{
		Socket: sky.Listen(multicast.Faults{}),
		Key:    key,
		Dir:    dir,
		Deliver: func(_ context.Context, t oneway.Torrent) bool {
			path = t.Path
			stop()
			return true
		},
	})
	if err != nil {
		return "", err
	}
	err = receiver.Run(ctx)
	return path, err
}

func compare(how, path string, want []byte) error {
	got, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return errors.New(path + " is wrong")
	}
	fmt.Println(how, len(got), "right bytes")
	return nil
}
