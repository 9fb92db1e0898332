package torrentfile

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// Select returns the files that any of some words name. A word is a number or a
// range, counted from first; or a path, a folder, a name or a pattern of those.
func (t *Torrent) Select(words []string, first int) (bitfield.Bitfield, error) {
	chosen := bitfield.New(len(t.Files))
	for _, word := range words {
		word = strings.TrimSpace(word)
		numbered := numbers(word, first, len(t.Files))
		found := false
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
	elements := strings.Split(strings.ToLower(name), "/")
	n := strings.Count(pattern, "/") + 1
	for ; len(elements) >= n; elements = elements[1:] {
		run := strings.Join(elements[:n], "/")
		if match, _ := path.Match(pattern, run); match || pattern == run {
			return true
		}
	}
	return false
}
