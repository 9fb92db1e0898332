package demo

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const sampleSize = 24 << 20

func writeSample(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(file, rand.Reader, sampleSize)
	return errors.Join(err, file.Close())
}

// compare checks a copy against the original itself, not against the torrent's hashes.
func compare(t *torrentfile.Torrent, originals, copies string) error {
	for _, f := range t.Files {
		want, err := digest(filepath.Join(originals, f.Path))
		if err != nil {
			return err
		}
		got, err := digest(filepath.Join(copies, f.Path))
		if err != nil {
			return err
		}
		if got != want {
			return fmt.Errorf("%s differs from the original", filepath.Join(copies, f.Path))
		}
	}
	return nil
}

func digest(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return string(hash.Sum(nil)), err
}
