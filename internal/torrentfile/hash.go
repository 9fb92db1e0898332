package torrentfile

import (
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"runtime"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/anacrolix/torrent/merkle"
	"github.com/anacrolix/torrent/metainfo"
	"golang.org/x/sync/errgroup"
)

const (
	// A worker takes a run of pieces at a time, so that a disk reads in long
	// stretches, and streams it through one buffer whatever the piece length.
	runSize    = 4 << 20
	bufferSize = 256 << 10
)

var errChanged = errors.New("the file changed while it was being read; try again once nothing is writing to it")

// hash fills in info.Pieces, using every core.
func (c *content) hash(ctx context.Context, info *metainfo.Info, progress func(done, total int64)) error {
	var (
		claimed atomic.Int64
		mu      sync.Mutex // guards done, and makes calls to progress take turns
		done    int64
	)
	report := func(n int64) {
		mu.Lock()
		defer mu.Unlock()
		done += n
		if progress != nil {
			progress(done, c.span)
		}
	}
	run := max(runSize, info.PieceLength)
	workers, ctx := errgroup.WithContext(ctx)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() error {
			r := contentReader{content: c, buffer: make([]byte, bufferSize)}
			defer r.close()
			for start := claimed.Add(run) - run; start < c.span; start = claimed.Add(run) - run {
				end := min(start+run, c.span)
				if err := r.hashRun(ctx, info, start, end); err != nil {
					return err
				}
				report(end - start)
			}
			return nil
		})
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	return c.checkUnchanged()
}

// checkUnchanged catches files that grew or were rewritten, which reading
// their listed length does not.
func (c *content) checkUnchanged() error {
	for _, f := range c.files {
		stat, err := os.Stat(f.path)
		if err != nil {
			return pathError(f.path, err)
		}
		if stat.Size() != f.size || !stat.ModTime().Equal(f.modified) {
			return pathError(f.path, errChanged)
		}
	}
	return nil
}

// contentReader reads the piece space with at most one file open.
type contentReader struct {
	content *content
	buffer  []byte
	open    *os.File
}

func (r *contentReader) hashRun(ctx context.Context, info *metainfo.Info, offset, end int64) error {
	c := r.content
	for offset < end {
		piece := offset / info.PieceLength
		first := c.fileAt(offset)
		sum := sha1.New()
		tree := merkle.NewHash()
		for pieceEnd := min(offset+info.PieceLength, end); offset < pieceEnd; {
			if err := ctx.Err(); err != nil {
				return err
			}
			chunk, err := r.read(offset, pieceEnd)
			if err != nil {
				return err
			}
			sum.Write(chunk)
			if c.layer != nil && offset < first.offset+first.size {
				_, _ = tree.Write(chunk) // a hash takes all
			}
			offset += int64(len(chunk))
		}
		copy(info.Pieces[piece*sha1.Size:], sum.Sum(nil))
		if c.layer != nil && first.size > info.PieceLength {
			copy(c.layer[piece*sha256.Size:], tree.SumMinLength(nil, int(info.PieceLength)))
		} else if c.layer != nil {
			copy(c.layer[piece*sha256.Size:], tree.Sum(nil))
		}
	}
	return nil
}

// fileAt returns the file at an offset, or the one whose padding lies there.
func (c *content) fileAt(offset int64) contentFile {
	return c.files[sort.Search(len(c.files), func(i int) bool {
		f := c.files[i]
		return f.offset+f.size+f.padding > offset
	})]
}

// read returns bytes from offset up to end, or to the end of the buffer or the
// file if that comes first.
func (r *contentReader) read(offset, end int64) ([]byte, error) {
	f := r.content.fileAt(offset)
	if offset >= f.offset+f.size {
		zeros := r.buffer[:min(end-offset, bufferSize)]
		clear(zeros)
		return zeros, nil
	}
	if r.open == nil || r.open.Name() != f.path {
		r.close()
		var err error
		r.open, err = os.Open(f.path)
		if err != nil {
			return nil, pathError(f.path, err)
		}
	}
	chunk := r.buffer[:min(end-offset, f.offset+f.size-offset, bufferSize)]
	if _, err := r.open.ReadAt(chunk, offset-f.offset); errors.Is(err, io.EOF) {
		return nil, pathError(f.path, errChanged)
	} else if err != nil {
		return nil, pathError(f.path, err)
	}
	return chunk, nil
}

func (r *contentReader) close() {
	if r.open != nil {
		r.open.Close()
		r.open = nil
	}
}
