package swarm

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/anacrolix/torrent/metainfo"
	libstorage "github.com/anacrolix/torrent/storage"

	"github.com/sattorrent/sattorrent/client/storage"
)

const (
	settlePoll = 2 * time.Millisecond
	hashChunk  = 64 << 10
)

// noStorage stands in for the library's default storage, which Join never uses.
type noStorage struct{}

func (noStorage) OpenTorrent(context.Context, *metainfo.Info, metainfo.Hash) (libstorage.TorrentImpl, error) {
	return libstorage.TorrentImpl{}, errors.New("torrent has no store")
}

// adapter presents a swarm's store to the library.
type adapter struct{ swarm *Swarm }

func (a adapter) OpenTorrent(context.Context, *metainfo.Info, metainfo.Hash) (libstorage.TorrentImpl, error) {
	return libstorage.TorrentImpl{
		Piece: func(p metainfo.Piece) libstorage.PieceImpl { return storedPiece{a.swarm, p.Index(), p.Length()} },
	}, nil
}

// storedPiece leaves the last word on a piece to the store. The library still
// hashes it first, which is how it finds the peer that sent a bad block.
type storedPiece struct {
	swarm  *Swarm
	index  int
	length int64 // as the library counts it
}

func (p storedPiece) Completion() libstorage.Completion {
	return libstorage.Completion{Ok: true, Complete: p.swarm.store.Has(p.index)}
}

func (p storedPiece) ReadAt(b []byte, offset int64) (int, error) {
	if err := p.swarm.store.Read(p.index, offset, b); err != nil {
		p.swarm.fail(err)
		return 0, err
	}
	return len(b), nil
}

// WriteTo is how the library's hashers read a piece.
func (p storedPiece) WriteTo(hash io.Writer) (written int64, err error) {
	buffer := make([]byte, min(p.length, hashChunk))
	for written < p.length {
		offset := written
		chunk := buffer[:min(p.length-offset, hashChunk)]
		err := p.unlessStalled(func() error {
			_, err := p.ReadAt(chunk, offset)
			return err
		})
		if err != nil {
			return written, err
		}
		if _, err := hash.Write(chunk); err != nil {
			return written, err
		}
		written += int64(len(chunk))
	}
	return written, nil
}

func (p storedPiece) WriteAt(b []byte, offset int64) (int, error) {
	if err := p.swarm.store.PutBlock(p.index, offset, b); err != nil {
		p.swarm.fail(err)
		return 0, err
	}
	return len(b), nil
}

func (p storedPiece) MarkComplete() error { return p.unlessStalled(p.verify) }

// verify has the store check the piece, and tells the swarm's owner if that seals it.
func (p storedPiece) verify() error {
	sealed, err := p.swarm.store.Verify(p.index)
	if err != nil {
		if !errors.Is(err, storage.ErrHash) {
			p.swarm.fail(err)
		}
		go p.settle()
		return err
	}
	if sealed && p.swarm.events.Piece != nil {
		p.swarm.events.Piece(p.index)
	}
	return nil
}

// MarkNotComplete unseals nothing: the sky may have mended the piece meanwhile.
func (p storedPiece) MarkNotComplete() error {
	go p.settle()
	return nil
}

// settle corrects the library, which records its own verdict after a Mark call
// whatever the store said. A correction before that would be overwritten.
func (p storedPiece) settle() {
	s := p.swarm
	for s.ctx.Err() == nil && s.torrent.PieceState(p.index).Marking {
		time.Sleep(settlePoll)
	}
	s.Refresh(p.index)
}

// fail stops fetching what cannot be kept. It reports from a new goroutine, as
// the owner may well close the node, which waits for the call that failed.
func (s *Swarm) fail(err error) {
	if s.ctx.Err() != nil || s.failed.Swap(true) {
		return
	}
	go func() {
		s.torrent.DisallowDataDownload()
		if s.events.Failed != nil {
			s.events.Failed(err)
		}
	}()
}
