package torrentfile

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// NoMatchError reports a word that selects none of a torrent's files.
type NoMatchError struct {
	word    string
	files   int
	torrent string
}

func (e NoMatchError) Error() string {
	return fmt.Sprintf("%q names none of the %d files of %s", e.word, e.files, e.torrent)
}

// Select returns the set of files that any of the words names. A word is a list of numbers and ranges, in which the
// first file has the number first. Or it is a path, a folder or a file's name, which may have wildcards.
func (t *Torrent) Select(words []string, first int) (bitfield.Bitfield, error) {
	chosen := bitfield.New(len(t.Files))
	for _, word := range words {
		word = strings.TrimSpace(word)
		numbered := parseRanges(word, first, len(t.Files))
		found := false
		for i, f := range t.Files {
			if numbered.Has(i) || (numbered.Len() == 0 && matches(word, f.Path)) {
				chosen.Set(i)
				found = true
			}
		}
		if !found {
			return chosen, NoMatchError{word: word, files: len(t.Files), torrent: t.Name}
		}
	}
	return chosen, nil
}

// SelectOnly returns the files that a magnet link's list names (BEP 53). Its numbers count padding files too.
func (t *Torrent) SelectOnly(list string) (bitfield.Bitfield, error) {
	chosen := bitfield.New(len(t.Files))
	for i := range parseRanges(list, 0, len(t.Files)+len(t.padding)).All() {
		if before, isPadding := slices.BinarySearch(t.padding, i); !isPadding {
			chosen.Set(i - before)
		}
	}
	if chosen.Count() == 0 {
		return chosen, fmt.Errorf("the link's so=%.60s names none of the %d files of %s", list, len(t.Files), t.Name)
	}
	return chosen, nil
}

// parseRanges reads a list such as 1,3-5 of the n numbers that start at first, and returns them renumbered from zero.
// For any other text it returns a set of length zero.
func parseRanges(text string, first, n int) bitfield.Bitfield {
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

// matches reports whether a pattern matches any consecutive elements of a path, ignoring case.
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
