package storage

import (
	"path"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	partSuffix = ".satpart"
	lockSuffix = ".satlock"
	oldSuffix  = ".old"
	maxName    = 255 // bytes in one element of a path, on common file systems
)

// nameSet holds paths without their case, which some file systems ignore.
type nameSet map[string]bool

func (n nameSet) has(name string) bool { return n[strings.ToLower(name)] }

// add adds a path and the directories above it.
func (n nameSet) add(name string) {
	for ; name != "." && !n.has(name); name = path.Dir(name) {
		n[strings.ToLower(name)] = true
	}
}

// nameParts gives every file a part name of its own. The names depend on the
// torrent alone, so the next Open finds them again.
func nameParts(files []*file) nameSet {
	taken := nameSet{}
	for _, f := range files {
		taken.add(f.path)
	}
	for i, f := range files {
		f.part = withSuffix(f.path, partSuffix)
		for n := i; taken.has(f.part); n++ {
			f.part = withSuffix(f.path, "."+strconv.Itoa(n)+partSuffix)
		}
		taken.add(f.part)
	}
	return taken
}

// withSuffix appends suffix, shortening the last element to make it fit.
func withSuffix(name, suffix string) string {
	dir, base := path.Split(name)
	for len(base)+len(suffix) > maxName {
		_, n := utf8.DecodeLastRuneInString(base)
		base = base[:len(base)-n]
	}
	return dir + base + suffix
}
