package storage

import (
	"context"
	"errors"
	"os"
	"sync/atomic"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// peek opens what a folder has of a torrent, finished or not, for reading alone.
func peek(t *torrentfile.Torrent, dir string) *Store {
	s := newDownload(t, dir, nil)
	s.suspect = make([]atomic.Bool, len(s.sealed))
	for _, f := range s.files {
		if _, err := os.Stat(s.fullPath(f.part)); err == nil {
			f.path = f.part
		}
	}
	return s
}

// Survey hashes what a folder has of a torrent, changes none of it, and returns the pieces that are right.
// It drops a record that says otherwise. It tells progress of each piece, from several goroutines.
func (o Options) Survey(ctx context.Context, t *torrentfile.Torrent, dir string, progress func(bytes int64)) (bitfield.Bitfield, error) {
	if len(t.MissingLayers()) > 0 {
		return bitfield.Bitfield{}, ErrNoLayers
	}
	s := peek(t, dir)
	defer s.Close()
	err := s.eachPiece(ctx, func(piece int) error {
		defer progress(s.PieceBytes(piece))
		if _, err := s.Verify(piece); !errors.Is(err, ErrHash) {
			return err
		}
		return nil
	})
	s.record = recordPath(o.Records, t, dir)
	if err == nil && !s.readRecord().have.Equal(s.Have()) {
		err = o.Forget(t, dir)
	}
	s.record = ""
	return s.Have(), err
}

// Import copies the pieces that the download lacks from another folder, where they
// are right. That may be a download under way, and is only read.
func (s *Store) Import(ctx context.Context, dir string) error {
	return s.copyFrom(ctx, peek(s.torrent, dir))
}

// importSpared copies from old versions that cannot be continued in place.
func (s *Store) importSpared(ctx context.Context) error {
	var from *Store
	for i, f := range s.files {
		if f.spared && from == nil {
			from = peek(s.torrent, s.dir)
		}
		if f.spared {
			from.files[i].path = f.path
		}
	}
	if from == nil {
		return nil
	}
	return s.copyFrom(ctx, from)
}

func (s *Store) copyFrom(ctx context.Context, from *Store) error {
	defer from.Close()
	copying := phase.Start(ctx, s.log, "copying the pieces that are on disk already", len(s.sealed))
	defer copying.End()
	return s.eachPiece(ctx, func(piece int) error {
		defer copying.Step()
		if s.Has(piece) || !s.wanted.Has(piece) || from.hash(piece, 0, nil) != nil {
			return nil // what cannot be had from there comes another way
		}
		chunk := make([]byte, min(s.pieceSize(piece), int64(len(hashBuffer{}))))
		for at := int64(0); at < s.pieceSize(piece); at += int64(len(chunk)) {
			chunk = chunk[:min(int64(len(chunk)), s.pieceSize(piece)-at)]
			if from.read(piece, at, chunk, true) != nil {
				return nil // likewise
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
