package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/compare"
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

// checkCopy compares a site's files with the originals byte by byte, so that it does not rely on the product's hashing.
func checkCopy(ctx context.Context, t *torrentfile.Torrent, originals, copies string) error {
	for _, f := range t.Files {
		copied := filepath.Join(copies, f.Path)
		same, err := compare.Files(ctx, os.Open, filepath.Join(originals, f.Path), copied)
		if err != nil {
			return err
		}
		if !same {
			return fmt.Errorf("%s differs from the original", copied)
		}
	}
	return nil
}
