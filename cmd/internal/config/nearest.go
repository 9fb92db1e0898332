package config

import (
	"strings"

	"github.com/spf13/pflag"
)

// maxTypos allows for two swapped letters, which count as two edits.
const maxTypos = 2

// Nearest returns the name of which word is most likely a misspelling, or "" if none is close.
func Nearest(word string, names []string) string {
	word = strings.ToLower(word)
	best := ""
	fewest := min(maxTypos+1, len(word))
	for _, name := range names {
		if edits := editDistance(word, name); edits < fewest {
			best = name
			fewest = edits
		}
	}
	return best
}

// NearestFlag is Nearest among the flags' names.
func NearestFlag(flags *pflag.FlagSet, word string) string {
	var names []string
	flags.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return Nearest(flagName(word), names)
}

// editDistance returns the Levenshtein distance: how many bytes must be inserted, deleted or replaced to turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			above := row[j+1]
			row[j+1] = min(diagonal, row[j]+1, above+1)
			diagonal = above
		}
	}
	return row[len(b)]
}
