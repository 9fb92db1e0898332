package torrentfile

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// PiecesOf returns the pieces from..to-1 that hold a file's bytes.
func (t *Torrent) PiecesOf(f File) (from, to int) {
	if f.Size == 0 {
		return 0, 0
	}
	return int(f.Offset / t.PieceLength), int(piecesIn(f.Offset+f.Size, t.PieceLength))
}

// Executable reports whether a v1 or hybrid torrent marks a file so (BEP 47).
func (t *Torrent) Executable(file int) bool {
	_, marked := slices.BinarySearch(t.executable, file)
	return marked
}

// HeldIn returns the bytes of a file that lie in some pieces.
func (t *Torrent) HeldIn(f File, have bitfield.Bitfield) int64 {
	from, to := t.PiecesOf(f)
	held := int64(have.CountIn(from, to)) * t.PieceLength
	if to > from && have.Has(from) {
		held -= f.Offset - int64(from)*t.PieceLength
	}
	if to > from && have.Has(to-1) {
		held -= int64(to)*t.PieceLength - f.Offset - f.Size
	}
	return held
}

// Select returns the files that any of some words name. A word is a number or a
// range, counted from first; or a path, a folder, a name or a pattern of those.
func (t *Torrent) Select(words []string, first int) (bitfield.Bitfield, error) {
	chosen := bitfield.New(len(t.Files))
	for _, word := range words {
		word = strings.TrimSpace(word)
		numbered, found := numbers(word, first, len(t.Files)), false
		for i, f := range t.Files {
			if numbered.Has(i) || numbered.Len() == 0 && matches(word, f.Path) {
				chosen.Set(i)
				found = true
			}
		}
		if !found {
			return chosen, fmt.Errorf("%q names none of the %d files of %s; 'sattorrent info' lists them", word, len(t.Files), t.Name)
		}
	}
	return chosen, nil
}

// SelectOnly returns the files that a magnet link's list names (BEP 53). Its numbers count padding files too.
func (t *Torrent) SelectOnly(list string) (bitfield.Bitfield, error) {
	chosen := bitfield.New(len(t.Files))
	for i := range numbers(list, 0, len(t.Files)+len(t.padding)).All() {
		if before, isPadding := slices.BinarySearch(t.padding, i); !isPadding {
			chosen.Set(i - before)
		}
	}
	if chosen.Count() == 0 {
		return chosen, fmt.Errorf("the link's so=%.60s names none of the %d files of %s", list, len(t.Files), t.Name)
	}
	return chosen, nil
}

// numbers reads a list such as 1,3-5 of numbers below first+n. For anything else it has no length.
func numbers(text string, first, n int) bitfield.Bitfield {
	set := bitfield.New(n)
	for part := range strings.SplitSeq(text, ",") {
		low, high, isRange := strings.Cut(part, "-")
		from, err := strconv.Atoi(strings.TrimSpace(low))
		to := from
		if isRange && err == nil {
			to, err = strconv.Atoi(strings.TrimSpace(high))
		}
		if err != nil || from < first || to < from || to-first >= n {
			return bitfield.Bitfield{}
		}
		for i := from; i <= to; i++ {
			set.Set(i - first)
		}
	}
	return set
}

// matches compares a pattern with every run of as many elements of a path.
func matches(pattern, name string) bool {
	pattern = strings.ToLower(strings.Trim(path.Clean(pattern), "/"))
	elements, n := strings.Split(strings.ToLower(name), "/"), strings.Count(pattern, "/")+1
	for ; len(elements) >= n; elements = elements[1:] {
		run := strings.Join(elements[:n], "/")
		if match, _ := path.Match(pattern, run); match || pattern == run {
			return true
		}
	}
	return false
}

// noteOriginal remembers the path that the torrent gives its last file, if that is not where it is written.
func (t *Torrent) noteOriginal(files []File, elements ...string) {
	if last := len(files) - 1; strings.Join(elements, "/") != files[last].Path {
		if t.originals == nil {
			t.originals = map[int][]string{}
		}
		t.originals[last] = elements
	}
}

// WebURL returns where a web seed has a file (BEP 19).
func (t *Torrent) WebURL(seed string, file int) string {
	if !strings.Contains(t.Files[file].Path, "/") && !strings.HasSuffix(seed, "/") {
		return seed
	}
	elements, renamed := t.originals[file]
	if !renamed {
		elements = strings.Split(t.Files[file].Path, "/")
	}
	address := []string{strings.TrimSuffix(seed, "/")}
	for _, element := range elements {
		address = append(address, url.PathEscape(element))
	}
	return strings.Join(address, "/")
}

// Shared returns those of another torrent's files whose paths this one has too.
func (t *Torrent) Shared(other *Torrent) []File {
	if t.Name != other.Name {
		return nil
	}
	paths := map[string]bool{}
	for _, f := range t.Files {
		paths[f.Path] = true
	}
	return slices.DeleteFunc(slices.Clone(other.Files), func(f File) bool { return !paths[f.Path] })
}
