// Package storage keeps a torrent's files on disk and knows which of its
// pieces are verified.
//
// A piece is sealed once it matches its hash, and nothing overwrites it
// afterwards, so the sky and the peers can race for the same piece. A download
// writes to NAME.satpart until Finish, so a file under its own name is never
// half written. Open finds out what is held by hashing the files, but for those
// that have not changed since a record was made.
package storage

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// ErrHash reports that a piece does not match its hash.
var ErrHash = errors.New("piece does not match its hash")

// ErrNoLayers reports a pure v2 torrent whose pieces cannot be checked.
var ErrNoLayers = errors.New("the v2 torrent lacks its piece layers, or they are damaged")

// Store is one torrent's data. It is safe for concurrent use.
type Store struct {
	torrent *torrentfile.Torrent
	dir     string
	root    *os.Root // nil for a source
	log     *slog.Logger
	files   []*file
	taken   nameSet
	handles *handles
	locked  atomic.Pointer[flock.Flock]
	record  string // its path; empty for none

	stripes [256]stripe
	sealed  []atomic.Bool
	suspect []atomic.Bool // of a source: a file changed since the piece was hashed
	pieces  atomic.Int64
	held    atomic.Int64

	wanted     bitfield.Bitfield
	missing    atomic.Int64 // of the wanted pieces
	unrecorded atomic.Bool

	finishing sync.Mutex
}

// stripe guards the bytes and the seal of every piece that maps to it.
type stripe struct {
	sync.RWMutex
	fromPeers map[int]bitfield.Bitfield // the blocks PutBlock wrote, by unsealed piece
}

func newStore(t *torrentfile.Torrent, dir string, log *slog.Logger) *Store {
	s := &Store{torrent: t, dir: dir, log: log, sealed: make([]atomic.Bool, t.NumPieces())}
	for i, f := range t.Files {
		s.files = append(s.files, &file{path: f.Path, size: f.Size, offset: f.Offset, name: f.Path, executable: t.Executable(i)})
	}
	s.handles, s.wanted = newHandles(s.openFile), bitfield.Full(len(s.sealed))
	s.missing.Store(int64(len(s.sealed)))
	return s
}

// skip leaves some files out of what is wanted.
func (s *Store) skip(files bitfield.Bitfield) {
	s.wanted = bitfield.New(len(s.sealed))
	for i, f := range s.files {
		if f.skipped = files.Has(i); !f.skipped {
			for piece := range s.piecesOf(f) {
				s.wanted.Set(piece)
			}
		}
	}
	s.missing.Store(int64(s.wanted.Count()))
}

// Wanted returns the pieces of the files that are not skipped. They must not be changed.
func (s *Store) Wanted() bitfield.Bitfield { return s.wanted }

// Done reports whether every wanted piece is verified.
func (s *Store) Done() bool { return s.missing.Load() == 0 }

// Has reports whether a piece is verified.
func (s *Store) Has(piece int) bool {
	return piece >= 0 && piece < len(s.sealed) && s.sealed[piece].Load()
}

// Have returns a copy of the set of verified pieces.
func (s *Store) Have() bitfield.Bitfield {
	have := bitfield.New(len(s.sealed))
	for piece := range s.sealed {
		if s.Has(piece) {
			have.Set(piece)
		}
	}
	return have
}

// Held returns the number of verified bytes, padding not counted.
func (s *Store) Held() int64 { return s.held.Load() }

// PieceBytes returns how many of a piece's bytes belong to files and not to padding.
func (s *Store) PieceBytes(piece int) (n int64) {
	for e := range s.pieceExtents(piece) {
		n += e.to - e.from
	}
	return n
}

// Whole reports whether every piece is verified.
func (s *Store) Whole() bool { return s.pieces.Load() == int64(len(s.sealed)) }

// Close releases the files. Unfinished ones stay for the next Open.
func (s *Store) Close() error {
	defer s.unlock()
	err := errors.Join(s.Checkpoint(), s.handles.close())
	if s.root != nil {
		err = errors.Join(err, s.root.Close())
	}
	return err
}

func (s *Store) isSource() bool { return s.root == nil }

func (s *Store) stripe(piece int) *stripe { return &s.stripes[piece%len(s.stripes)] }

// setSealed keeps the totals in step with a piece's seal.
func (s *Store) setSealed(piece int, sealed bool) {
	if s.sealed[piece].Swap(sealed) == sealed {
		return
	}
	sign := int64(-1)
	if sealed {
		sign = 1
	}
	s.held.Add(sign * s.PieceBytes(piece))
	s.pieces.Add(sign)
	if s.unrecorded.Store(true); s.wanted.Has(piece) {
		s.missing.Add(-sign)
	}
}

func (s *Store) checkRange(piece int, offset int64, n int) error {
	if piece < 0 || piece >= len(s.sealed) {
		return fmt.Errorf("no piece %d in a torrent of %d", piece, len(s.sealed))
	}
	if offset < 0 || offset > s.pieceSize(piece)-int64(n) {
		return fmt.Errorf("%d bytes at offset %d lie outside piece %d", n, offset, piece)
	}
	return nil
}
