package oneway

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Filter chooses what to store. A torrent must meet every field that is set, and one entry of each list.
type Filter struct {
	Names            []string // patterns with * and ?, or exact names; case does not matter
	Tags             []string
	MinSize, MaxSize units.Size
}

// Check says why the filter could match nothing.
func (f Filter) Check() error {
	if f.MaxSize > 0 && f.MinSize > f.MaxSize {
		return fmt.Errorf("the least size, %s, is above the greatest, %s", f.MinSize, f.MaxSize)
	}
	return nil
}

// refuses returns why a listing does not pass, or "" if it does. A listing has no name, so passes checks that later.
func (f Filter) refuses(l wire.Listing) string {
	size := units.Size(l.Size)
	tooLarge := f.MaxSize > 0 && size > f.MaxSize
	switch {
	case size < f.MinSize || tooLarge:
		return "its size is outside the filter's"
	case len(f.Tags) > 0 && !slices.ContainsFunc(l.Tags, f.hasTag):
		return "it has none of the filter's tags"
	}
	return ""
}

func (f Filter) hasTag(tag string) bool {
	return slices.ContainsFunc(f.Tags, func(wanted string) bool { return fold(wanted) == fold(tag) })
}

// passes reports whether a torrent's name is wanted.
func (f Filter) passes(name string) bool {
	// Brackets are commoner in names than in patterns, so they stand for themselves.
	literal := strings.NewReplacer(`\`, `\\`, "[", `\[`)
	return len(f.Names) == 0 || slices.ContainsFunc(f.Names, func(pattern string) bool {
		// With brackets and backslashes escaped, no pattern is malformed.
		matches, _ := path.Match(literal.Replace(fold(pattern)), fold(name))
		return matches
	})
}

// fold makes texts equal that differ only in case, in Unicode's composition, or in the spaces around them.
func fold(s string) string { return cases.Fold().String(norm.NFC.String(strings.TrimSpace(s))) }
