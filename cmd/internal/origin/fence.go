package origin

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/realpath"
)

// fence keeps the API within the operator's folders, and out of the state. A link
// that is bent after the check leads nowhere either: only bytes that match the torrent are served.
type fence struct {
	roots, real []string
	state       string
}

func newFence(allowed []string, state string) fence {
	f := fence{state: realpath.Of(state)}
	for _, root := range allowed {
		absolute, _ := filepath.Abs(root) // without a working folder, it is empty and holds nothing
		f.roots = append(f.roots, absolute)
		f.real = append(f.real, realpath.Of(root))
	}
	return f
}

func within(root, path string) bool {
	relative, err := filepath.Rel(root, path)
	return err == nil && filepath.IsLocal(relative)
}

func (f fence) permit(path string) error {
	switch resolved := realpath.Of(path); {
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
	if filepath.IsAbs(path) || len(f.roots) == 0 {
		return filepath.Clean(path), f.permit(filepath.Clean(path))
	}
	for root, candidate := range f.candidates(path) {
		if _, err := os.Lstat(candidate); err == nil || !within(realpath.Of(root), realpath.Of(candidate)) {
			return candidate, f.permit(candidate)
		}
	}
	return "", fmt.Errorf("there is no %s in the folders that the tracker may read: %s", path, strings.Join(f.roots, ", "))
}

// candidates yields what a relative path may mean in each folder. It may also begin with
// the folder's own name, as it does for an operator who works beside that.
func (f fence) candidates(path string) iter.Seq2[string, string] {
	return func(yield func(root, candidate string) bool) {
		for _, root := range f.roots {
			if !yield(root, filepath.Join(root, path)) {
				return
			}
		}
		for _, root := range f.roots {
			for above := root; above != filepath.Dir(above); {
				above = filepath.Dir(above)
				if candidate := filepath.Join(above, path); within(root, candidate) && !yield(root, candidate) {
					return
				}
			}
		}
	}
}
