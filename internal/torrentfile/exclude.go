package torrentfile

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	maxPatterns      = 256
	maxPatternLength = 4096
	anyFolders       = "**"
)

// pattern is one of Options.Exclude.
type pattern struct {
	text        string
	elements    []string
	anchored    bool // it matches from the top folder only
	foldersOnly bool
	matched     bool // it has excluded something
}

func parsePattern(text string) (*pattern, error) {
	p := &pattern{
		text:        text,
		anchored:    strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./"),
		foldersOnly: strings.HasSuffix(text, "/"),
	}
	for element := range strings.SplitSeq(AsText(text), "/") {
		if _, err := path.Match(element, ""); err != nil {
			return nil, fmt.Errorf(`the pattern %.80q is malformed; put \ before a [ or \ that is part of a name`, text)
		}
		if element != "" && element != "." {
			p.elements = append(p.elements, element)
		}
	}
	if len(p.elements) == 0 || slices.Contains(p.elements, "..") || len(text) > maxPatternLength {
		return nil, fmt.Errorf("the pattern %.80q can name nothing inside a folder", text)
	}
	return p, nil
}

// exclusions decide what is left out of a folder.
type exclusions []*pattern

func parseExclusions(texts []string) (exclusions, error) {
	if len(texts) > maxPatterns {
		return nil, fmt.Errorf("there are more than the limit of %d patterns to exclude", maxPatterns)
	}
	var all exclusions
	for _, text := range texts {
		p, err := parsePattern(text)
		if err != nil {
			return nil, err
		}
		all = append(all, p)
	}
	return all, nil
}

// exclude reports whether to leave out the path elements of the folder named top, and marks the patterns that match.
func (e exclusions) exclude(top string, elements []string, isFolder func() bool) bool {
	excluded := false
	for _, p := range e {
		// A path may be written with the folder's own name first, as the torrent lists it.
		withTop := len(p.elements) > 1 && p.elements[0] == AsText(top) && matchPath(p.elements[1:], elements, true)
		matches := withTop || matchPath(p.elements, elements, p.anchored)
		if matches && (!p.foldersOnly || isFolder()) {
			p.matched = true
			excluded = true
		}
	}
	return excluded
}

// matchPath reports whether a pattern's elements match the end of a path, or if anchored the whole of it.
func matchPath(patterns, names []string, anchored bool) bool {
	// reached[i] says that the patterns so far can end just before names[i].
	reached := slices.Repeat([]bool{!anchored}, len(names)+1)
	reached[0] = true
	for at, pattern := range patterns {
		// A final "**" means what is in a folder, so it must match one name, as "*" does.
		if pattern == anyFolders && at < len(patterns)-1 {
			for i := range names {
				reached[i+1] = reached[i+1] || reached[i]
			}
			continue
		}
		for i, name := range slices.Backward(names) {
			reached[i+1] = reached[i] && matchName(pattern, name)
		}
		reached[0] = false
	}
	return reached[len(names)]
}

// matchName matches one element. A name that is not UTF-8 also matches in the form that AsText gives it.
func matchName(pattern, name string) bool {
	match, _ := path.Match(pattern, name) // parsePattern has checked it
	if !match && !utf8.ValidString(name) {
		return matchName(pattern, AsText(name))
	}
	return match || pattern == name
}
