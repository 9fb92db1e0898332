package storage

import (
	"context"
	"errors"
	"os"
)

// Import copies the pieces that the download lacks from another folder, where they
// are right. That may be a download under way, and is only read.
func (s *Store) Import(ctx context.Context, dir string) error {
	from := newSource(s.torrent, dir, s.log)
	defer from.Close()
	nameParts(from.files)
	for _, f := range from.files {
		if _, err := os.Stat(from.fullPath(f.part)); err == nil {
			f.path = f.part
		}
	}
	return s.eachPiece(ctx, func(piece int) error {
		if s.Has(piece) || from.hash(piece, 0, nil) != nil {
			return nil //nolint:nilerr // what cannot be had from there comes another way
		}
		chunk := make([]byte, min(s.pieceSize(piece), int64(len(hashBuffer{}))))
		for at := int64(0); at < s.pieceSize(piece); at += int64(len(chunk)) {
			chunk = chunk[:min(int64(len(chunk)), s.pieceSize(piece)-at)]
			if from.read(piece, at, chunk, true) != nil {
				return nil //nolint:nilerr // likewise
			}
			if err := s.PutPart(piece, at, chunk); err != nil {
				return err
			}
		}
		if _, err := s.Verify(piece); !errors.Is(err, ErrHash) {
			return err
		}
		return nil
	})
}
