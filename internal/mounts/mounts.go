// Package mounts remembers which disks downloads have gone to, so that nothing is written to the folder
// beneath one that is not mounted. It imports only other leaves.
package mounts

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/moby/sys/mountinfo"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/realpath"
)

// ErrAway reports a disk that is not where it was.
var ErrAway = errors.New("the disk is no longer mounted")

// Notes is a folder with a file for each mount point that has been used. The empty string remembers nothing.
type Notes string

// Check fails if dir is under a mount point that has been used before, and that now has no disk and no
// files. Otherwise it remembers the mount point that dir is under.
func (n Notes) Check(dir string) error {
	if n == "" {
		return nil
	}
	for point := realpath.Of(dir); point != filepath.Dir(point); point = filepath.Dir(point) {
		if mounted, _ := mountinfo.Mounted(point); mounted { // what is not there is not mounted
			n.remember(point)
			return nil
		}
		if n.remembers(point) && vacant(point) {
			return fmt.Errorf("%w at %s; mount it, or to download without it, put any file there", ErrAway, point)
		}
	}
	return nil
}

func (n Notes) path(point string) string {
	sum := sha256.Sum256([]byte(point))
	return filepath.Join(string(n), hex.EncodeToString(sum[:8]))
}

func (n Notes) remembers(point string) bool {
	_, err := os.Stat(n.path(point))
	return err == nil
}

func (n Notes) remember(point string) {
	if !n.remembers(point) {
		_ = atomicfile.Write(n.path(point), []byte(point), 0o644) // a download can do without the note
	}
}

// vacant reports whether a folder is empty or missing.
func vacant(dir string) bool {
	folder, err := os.Open(dir)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer folder.Close()
	_, err = folder.Readdirnames(1)
	return errors.Is(err, io.EOF)
}
