package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Closed is a download that is not open.
type Closed struct {
	Torrent *torrentfile.Torrent
	Dir     string
	Have    bitfield.Bitfield // the pieces that it held
	Others  map[string]bool   // paths that another download has a claim to
}

// ownFiles returns the names in root that are the download's: its part files, and
// the final ones of which it held every piece. Another file under a final name is a stranger's.
func (c Closed) ownFiles(root *os.Root) (names []string) {
	t, have := c.Torrent, c.Have
	s := newStore(t, "", nil)
	nameParts(s.files)
	for i, f := range s.files {
		if c.Others[f.path] {
			continue
		}
		if info, err := root.Lstat(f.part); err == nil && info.Mode().IsRegular() {
			names = append(names, f.part)
		} else if info, err := root.Lstat(f.path); err == nil && info.Mode().IsRegular() && info.Size() == f.size && t.HeldIn(t.Files[i], have) == f.size {
			names = append(names, f.path)
		}
	}
	return names
}

// eachOwnFile calls do for each, and then removes the folders that this has left empty.
func (c Closed) eachOwnFile(do func(root *os.Root, names []string) error) error {
	root, err := os.OpenRoot(c.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer root.Close()
	names := c.ownFiles(root)
	err = do(root, names)
	for _, name := range names {
		for name = path.Dir(name); name != "."; name = path.Dir(name) {
			if info, err := root.Lstat(name); err != nil || !info.IsDir() || root.Remove(name) != nil {
				break
			}
		}
	}
	return err
}

// Remove deletes its own files.
func (c Closed) Remove() error {
	return c.eachOwnFile(func(root *os.Root, names []string) (err error) {
		for _, name := range names {
			err = errors.Join(err, root.Remove(name))
		}
		return err
	})
}

// Move moves them to another folder. It replaces nothing, and if it fails they all stay where they were.
func (c Closed) Move(to string) error {
	if err := os.MkdirAll(to, 0o777); err != nil {
		return err
	}
	target, err := os.OpenRoot(to)
	if err != nil {
		return err
	}
	defer target.Close()
	return c.eachOwnFile(func(root *os.Root, names []string) (err error) {
		here, _ := root.Stat(".")
		if there, _ := target.Stat("."); os.SameFile(here, there) {
			return nil
		}
		for i, name := range names {
			if err := duplicate(root, target, name); err != nil {
				for _, made := range names[:i] {
					_ = target.Remove(made) // at worst a spare copy stays
				}
				return fmt.Errorf("cannot move %s to %s: %w", name, to, err)
			}
		}
		for _, name := range names {
			err = errors.Join(err, root.Remove(name))
		}
		return err
	})
}

// duplicate links a file, or copies it to another file system.
func duplicate(from, to *os.Root, name string) error {
	if err := to.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	if os.Link(filepath.Join(from.Name(), name), filepath.Join(to.Name(), name)) == nil {
		return nil
	}
	if _, err := to.Lstat(name); err == nil {
		return errors.New("a file of that name is there")
	}
	in, err := from.Open(name)
	if err != nil {
		return err
	}
	defer in.Close()
	draft := withSuffix(name, ".moving")
	out, err := to.Create(draft)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		return errors.Join(err, to.Remove(draft))
	}
	return to.Rename(draft, name)
}
