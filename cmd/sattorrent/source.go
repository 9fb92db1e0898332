package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// readSource reads what a user has named, and sorts a failure by whether it may work another time.
func readSource(ctx context.Context, c client.Config, name string) (client.Source, error) {
	source, err := c.Read(ctx, name, nil)
	if err != nil && !errors.Is(err, client.ErrUnreachable) {
		err = usageError{err}
	}
	return source, err
}

// readTorrent is for a command that asks no peer.
func readTorrent(ctx context.Context, log *slog.Logger, name string) (*torrentfile.Torrent, error) {
	source, err := readSource(ctx, client.Config{Log: log}, name)
	if err == nil && source.Torrent == nil {
		err = usageError{errors.New("a magnet link or a hash does not list the files; give the .torrent")}
	}
	return source.Torrent, err
}

// dirAdvice is for a --dir that names the torrent's own folder, and not the one that holds it. It is empty for
// any other.
func dirAdvice(t *torrentfile.Torrent, dir string) string {
	dir, _ = filepath.Abs(dir) // then it has no name
	holds := func(dir string) bool {
		return slices.ContainsFunc(t.Files, func(f torrentfile.File) bool {
			_, err := os.Stat(filepath.Join(dir, f.Path))
			return err == nil
		})
	}
	if filepath.Base(dir) != t.Name || holds(dir) || !holds(filepath.Dir(dir)) {
		return ""
	}
	return fmt.Sprintf("--dir is the folder that holds %s; for the files that are there already, give --dir %s", t.Name, shellWord(filepath.Dir(dir)))
}
