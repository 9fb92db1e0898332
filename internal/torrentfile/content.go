package torrentfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

var errLinkLoop = errors.New("symbolic links form a loop here; remove the link")

// content is the data on disk that a new torrent describes.
type content struct {
	files  []contentFile
	size   int64
	span   int64  // with padding
	layer  []byte // of a hybrid: the v2 hash of each piece
	permit func(path string) error
	omit   fs.FileInfo
}

type contentFile struct {
	path         string
	elements     []string // below the root; none for a single file
	size, offset int64
	padding      int64
	modified     time.Time
}

// findContent lists the files at root, sorted by their path elements.
func findContent(ctx context.Context, root string, o Options) (*content, error) {
	c := &content{permit: o.Permit, omit: o.Omit}
	return c, c.visit(ctx, root, nil, nil)
}

func (c *content) visit(ctx context.Context, path string, elements []string, ancestors []fs.FileInfo) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if len(elements) > maxPathDepth {
		return pathError(path, errTooDeep)
	}
	if c.permit != nil {
		if err := c.permit(path); err != nil {
			return err
		}
	}
	stat, err := os.Stat(path)
	switch {
	case err != nil:
		return pathError(path, explainStat(path, err))
	case len(elements) > 0 && os.SameFile(stat, c.omit):
		return nil
	case stat.Mode().IsRegular():
		return c.add(path, elements, stat)
	case !stat.IsDir():
		return pathError(path, errors.New("a socket, pipe or device cannot go in a torrent; move it away"))
	case slices.ContainsFunc(ancestors, func(a fs.FileInfo) bool { return os.SameFile(a, stat) }):
		return pathError(path, errLinkLoop)
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return pathError(path, err)
	}
	ancestors = append(ancestors, stat)
	for _, entry := range entries {
		if err := c.visit(ctx, filepath.Join(path, entry.Name()), append(elements, entry.Name()), ancestors); err != nil {
			return err
		}
	}
	return nil
}

func (c *content) add(path string, elements []string, stat fs.FileInfo) error {
	if len(c.files) == MaxFiles {
		return errTooManyFiles
	}
	if stat.Size() > MaxPieces*MaxPieceLength-c.size {
		return pathError(path, errors.New("there is more data than one torrent can hold"))
	}
	c.files = append(c.files, contentFile{
		path: path, elements: slices.Clone(elements), size: stat.Size(), offset: c.size, modified: stat.ModTime(),
	})
	c.size += stat.Size()
	c.span = c.size
	return nil
}

func explainStat(path string, err error) error {
	if errors.Is(err, syscall.ELOOP) {
		return errLinkLoop
	}
	if target, linkErr := os.Readlink(path); linkErr == nil && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the symbolic link leads to %s: %w", target, fs.ErrNotExist)
	}
	return err
}
