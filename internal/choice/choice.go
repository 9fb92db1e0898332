// Package choice reads one of a few words. It imports no other package of the project.
package choice

import (
	"fmt"
	"slices"
	"strings"
)

// Flag is a pflag.Value that sets a number to the position of a word.
type Flag[T ~int] struct {
	to    *T
	words []string
}

// Of returns a flag for the given words, in the order of T's values from zero.
func Of[T ~int](to *T, words ...string) Flag[T] { return Flag[T]{to, words} }

// Set takes a word, whatever its case.
func (f Flag[T]) Set(word string) error {
	i := slices.Index(f.words, strings.ToLower(strings.TrimSpace(word)))
	if last := len(f.words) - 1; i < 0 {
		return fmt.Errorf("it is %s or %s, not %q", strings.Join(f.words[:last], ", "), f.words[last], word)
	}
	*f.to = T(i)
	return nil
}

// String returns the word.
func (f Flag[T]) String() string { return f.words[*f.to] }

// Type lists the words, for --help.
func (f Flag[T]) Type() string { return strings.Join(f.words, "|") }
