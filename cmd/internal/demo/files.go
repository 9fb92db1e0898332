package demo

import (
	"bytes"
	"context"
	"crypto/rand"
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
func compare(ctx context.Context, t *torrentfile.Torrent, originals, copies string) error {
	buffer := make([]byte, 256<<10)
	for _, f := range t.Files {
		if err := compareFile(ctx, filepath.Join(originals, f.Path), filepath.Join(copies, f.Path), buffer); err != nil {
			return err
		}
	}
	return nil
}

func compareFile(ctx context.Context, original, copied string, buffer []byte) error {
	a, err := os.Open(original)
	if err != nil {
		return err
	}
	defer a.Close()
	b, err := os.Open(copied)
	if err != nil {
		return err
	}
	defer b.Close()
	for want, got := buffer[:len(buffer)/2], buffer[len(buffer)/2:]; ctx.Err() == nil; {
		n, errA := io.ReadFull(a, want)
		m, errB := io.ReadFull(b, got)
		for _, err := range []error{errA, errB} {
			if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				return err
			}
		}
		if !bytes.Equal(want[:n], got[:m]) {
			return fmt.Errorf("%s differs from the original", copied)
		} else if n < len(want) {
			return nil
		}
	}
	return context.Cause(ctx)
}
