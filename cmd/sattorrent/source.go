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

// readSource reads the file, URL, link or hash that a user has named. A failure is a usage error, unless a server
// could not be reached, which may work another time.
func readSource(ctx context.Context, c client.Config, name string) (client.Source, error) {
	source, err := c.Read(ctx, name, nil)
	if err != nil && !errors.Is(err, client.ErrUnreachable) {
		err = usageError{err}
	}
	return source, err
}

// readTorrent reads a .torrent file or URL, for a command that cannot ask peers for the metainfo.
func readTorrent(ctx context.Context, log *slog.Logger, name string) (*torrentfile.Torrent, error) {
	source, err := readSource(ctx, client.Config{Log: log}, name)
	if err != nil {
		return nil, err
	}
	if source.Torrent == nil {
		return nil, usageError{errors.New("a magnet link or a hash does not list the files; give the .torrent")}
	}
	return source.Torrent, nil
}

// dirAdvice returns a warning if --dir names the torrent's own folder instead of the one that holds it. Otherwise it
// returns an empty string.
func dirAdvice(t *torrentfile.Torrent, dir string) string {
	dir, _ = filepath.Abs(dir) // on an error, dir matches no name
	holds := func(dir string) bool {
		return slices.ContainsFunc(t.Files, func(f torrentfile.File) bool {
			_, err := os.Stat(filepath.Join(dir, f.Path))
			return err == nil
		})
	}
	if filepath.Base(dir) != t.Name || holds(dir) || !holds(filepath.Dir(dir)) {
		return ""
	}
	return fmt.Sprintf("--dir is the folder that holds %s; for the files that are there already, give --dir %s",
		t.Name, shellWord(filepath.Dir(dir)))
}
