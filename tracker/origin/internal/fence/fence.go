// Package fence decides which paths may be published. It keeps callers of the API within the operator's folders, and
// keeps everyone out of the tracker's state, which holds its keys.
//
// A link that is changed after the check gives nothing away, because only bytes that match the torrent are served.
package fence

import (
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/realpath"
)

// Fence is a set of paths that may be read. It follows links as they were when it was made.
type Fence struct {
	anywhere    bool
	folders     []string // absolute, and spelled as the operator did
	realFolders []string // the same, with their links followed
	realState   string
}

// Within permits what lies in the folders, except for the state.
func Within(folders []string, state string) Fence {
	f := Fence{realState: realpath.Of(state)}
	for _, folder := range folders {
		absolute, _ := filepath.Abs(folder) // without a working folder it is empty, and so holds nothing
		f.folders = append(f.folders, absolute)
		f.realFolders = append(f.realFolders, realpath.Of(folder))
	}
	return f
}

// Anywhere permits everything except the state. Its relative paths start in the working folder.
func Anywhere(state string) Fence {
	return Fence{anywhere: true, realState: realpath.Of(state)}
}

// Folders returns the absolute paths of the folders that Within was given.
func (f Fence) Folders() []string { return f.folders }

// Permit says why a path may not be read. Its errors match api.ErrForbidden.
func (f Fence) Permit(path string) error {
	resolved := realpath.Of(path)
	inside := slices.ContainsFunc(f.realFolders, func(folder string) bool { return contains(folder, resolved) })
	var reason error
	switch {
	case !f.anywhere && len(f.folders) == 0:
		reason = api.ErrNoFolders
	case !f.anywhere && !inside:
		reason = fmt.Errorf("%s is, or leads, outside the folders that the tracker may read: %s", path, f.list())
	case contains(f.realState, resolved):
		reason = fmt.Errorf("%s is the tracker's own state, which holds its keys", path)
	default:
		return nil
	}
	return api.Refuse(api.ErrForbidden, reason)
}

// Find makes a path absolute, and checks that it may be read. A relative path is in the first folder that has it.
func (f Fence) Find(path string) (string, error) {
	if filepath.IsAbs(path) || len(f.folders) == 0 {
		absolute, err := filepath.Abs(path)
		if err != nil {
			return "", err
		}
		return absolute, f.Permit(absolute)
	}
	for folder, candidate := range f.candidates(path) {
		_, err := os.Lstat(candidate)
		// A path that leads out is refused whether or not it exists, so that the answer does not tell.
		leadsOut := !contains(realpath.Of(folder), realpath.Of(candidate))
		if err == nil || leadsOut {
			return candidate, f.Permit(candidate)
		}
	}
	return "", fmt.Errorf("there is no %s in the folders that the tracker may read: %s", path, f.list())
}

// candidates yields what a relative path may mean in each folder. The path may also begin with the folder's own name,
// as it does for an operator who works in a folder above.
func (f Fence) candidates(path string) iter.Seq2[string, string] {
	return func(yield func(folder, candidate string) bool) {
		for _, folder := range f.folders {
			if !yield(folder, filepath.Join(folder, path)) {
				return
			}
		}
		for _, folder := range f.folders {
			above := folder
			for above != filepath.Dir(above) {
				above = filepath.Dir(above)
				candidate := filepath.Join(above, path)
				if contains(folder, candidate) && !yield(folder, candidate) {
					return
				}
			}
		}
	}
}

func (f Fence) list() string { return strings.Join(f.folders, ", ") }

func contains(folder, path string) bool {
	relative, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(relative)
}
