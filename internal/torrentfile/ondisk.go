package torrentfile

import (
	"os"
	"path/filepath"
)

// IsTorrentFile reports whether a path is named as a .torrent is, and is not a folder.
func IsTorrentFile(path string) bool {
	stat, err := os.Stat(path)
	return IsTorrent(path) && (err != nil || !stat.IsDir())
}

// Holds reports whether a folder has something by a torrent's name.
func Holds(dir string, t *Torrent) bool {
	_, err := os.Lstat(filepath.Join(dir, t.Name))
	return err == nil
}
