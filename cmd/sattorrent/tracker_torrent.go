package main

import (
	"os"
	"path/filepath"
)

// placeForTorrent returns the file for the .torrent of a path in --publish, which is empty for the usual one.
// A service or a container cannot write in its working folder, so theirs go in the state folder.
func (f trackerFlags) placeForTorrent(path string) (string, error) {
	usual := besidePublished(path)
	if canWrite(torrentOf(path, usual)) {
		return usual, nil
	}
	state, err := f.store.dir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(state, "torrents")
	return filepath.Join(dir, torrentOf(path, "")), os.MkdirAll(dir, 0o700)
}

// canWrite reports whether a file can be written or made. It also passes what is no file, for its writer to explain.
func canWrite(path string) bool {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return true
	}
	if err == nil {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		return err == nil && file.Close() == nil
	}
	probe, err := os.CreateTemp(filepath.Dir(path), ".probe-")
	if err != nil {
		return false
	}
	probe.Close()
	return os.Remove(probe.Name()) == nil
}
