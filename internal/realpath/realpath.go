// Package realpath says where a path truly leads. It imports no other package of the project.
package realpath

import "path/filepath"

// Of makes a path absolute, and follows its symbolic links as far as it exists.
func Of(path string) string {
	path, _ = filepath.Abs(path) // without a working folder it is empty, and lies under nothing
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); path != "" && parent != path {
		return filepath.Join(Of(parent), filepath.Base(path))
	}
	return path
}
