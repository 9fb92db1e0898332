package origin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// locate makes or reads a request's torrent, and returns the folder that holds its data, or nothing if that must be fetched.
func (o *Origin) locate(ctx context.Context, r api.Request) (t *torrentfile.Torrent, dir string, err error) {
	fence, made := newFence(o.config.Allowed, o.config.State), r.Path != "" && !torrentfile.IsTorrent(r.Path)
	switch {
	case (r.Path == "") == (len(r.Metainfo) == 0):
		return nil, "", errors.New("a request has either a path or a metainfo")
	case made && r.Dir != "":
		return nil, "", errors.New("a dir goes only with a .torrent")
	case !made && (r.Private || r.PieceSize != 0):
		return nil, "", errors.New("a .torrent has its piece size and its privacy already")
	}
	near := fence.roots
	if r.Path != "" {
		path, err := fence.find(r.Path)
		if err != nil {
			return nil, "", err
		}
		if near = append([]string{filepath.Dir(path)}, near...); made {
			r.Metainfo, err = torrentfile.Create(ctx, path, torrentfile.Options{PieceLength: r.PieceSize, Private: r.Private, Permit: fence.permit})
			dir = near[0]
		} else {
			r.Metainfo, err = torrentfile.Read(path)
		}
		if err != nil {
			return nil, "", err
		}
	}
	if t, err = torrentfile.Parse(r.Metainfo); err != nil {
		return nil, "", err
	}
	if r.Dir != "" {
		if dir, err = fence.find(r.Dir); err != nil {
			return nil, "", err
		}
	} else if i := slices.IndexFunc(near, func(dir string) bool { return Holds(dir, t) }); !made && i >= 0 {
		dir = near[i]
	}
	for i := 0; dir != "" && i < len(t.Files) && err == nil; i++ {
		err = fence.permit(filepath.Join(dir, t.Files[i].Path))
	}
	return t, dir, err
}

// Holds reports whether a folder has something by a torrent's name.
func Holds(dir string, t *torrentfile.Torrent) bool {
	_, err := os.Lstat(filepath.Join(dir, t.Name))
	return err == nil
}

// fence keeps the API within the operator's folders, and out of the state. A link
// that is bent after the check leads nowhere either: only bytes that match the torrent are served.
type fence struct {
	roots, real []string
	state       string
}

func newFence(allowed []string, state string) fence {
	f := fence{state: resolve(state)}
	for _, root := range allowed {
		absolute, _ := filepath.Abs(root) // without a working folder, it is empty and holds nothing
		f.roots, f.real = append(f.roots, absolute), append(f.real, resolve(root))
	}
	return f
}

// resolve follows links as far as the path exists, so that a refusal does not tell what lies outside.
func resolve(path string) string {
	path, _ = filepath.Abs(path)
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

func within(root, path string) bool {
	relative, err := filepath.Rel(root, path)
	return err == nil && filepath.IsLocal(relative)
}

func (f fence) permit(path string) error {
	switch resolved := resolve(path); {
	case len(f.roots) == 0:
		return api.Refuse(api.ErrForbidden, errors.New("the tracker may read no folder; start it with --dir or --allow, or publish a .torrent for it to fetch"))
	case !slices.ContainsFunc(f.real, func(root string) bool { return within(root, resolved) }):
		return api.Refuse(api.ErrForbidden, fmt.Errorf("%s is, or leads, outside the folders that the tracker may read: %s", path, strings.Join(f.roots, ", ")))
	case within(f.state, resolved):
		return api.Refuse(api.ErrForbidden, fmt.Errorf("%s is the tracker's own state, which holds its keys", path))
	}
	return nil
}

// find makes a path absolute: a relative one is in the first allowed folder that has it.
func (f fence) find(path string) (string, error) {
	if !filepath.IsAbs(path) && len(f.roots) > 0 {
		root := slices.IndexFunc(f.roots, func(root string) bool {
			_, err := os.Lstat(filepath.Join(root, path))
			return err == nil || !within(resolve(root), resolve(filepath.Join(root, path)))
		})
		if root < 0 {
			return "", fmt.Errorf("there is no %s in the folders that the tracker may read: %s", path, strings.Join(f.roots, ", "))
		}
		path = filepath.Join(f.roots[root], path)
	}
	return filepath.Clean(path), f.permit(filepath.Clean(path))
}
