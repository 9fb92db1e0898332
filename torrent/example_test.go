package torrent_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/torrent"
)

func ExampleCreate() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "map.bin")
	if err := os.WriteFile(path, make([]byte, 40_000), 0o666); err != nil {
		log.Panic(err)
	}

	made, err := torrent.Create(context.Background(), path, torrent.Options{})
	if err != nil {
		log.Panic(err)
	}
	// These bytes are what a .torrent file holds.
	metainfo := made.Metainfo("http://tracker.example:6969/announce")

	read, err := torrent.Parse(metainfo)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(read.Name, read.Size, read.NumPieces(), read.Trackers)
	// Output: map.bin 40000 3 [[http://tracker.example:6969/announce]]
}
