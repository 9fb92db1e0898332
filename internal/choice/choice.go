// Package choice makes flags whose value is one of a few words. Start with Of.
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

// Set accepts one of the words, in any letter case.
func (f Flag[T]) Set(word string) error {
	i := slices.Index(f.words, strings.ToLower(strings.TrimSpace(word)))
	if i < 0 {
		last := len(f.words) - 1
		return fmt.Errorf("it is %s or %s, not %q", strings.Join(f.words[:last], ", "), f.words[last], word)
	}
	*f.to = T(i)
	return nil
}

// String returns the word for the current value.
func (f Flag[T]) String() string { return f.words[*f.to] }

// Type lists the words, for the help text.
func (f Flag[T]) Type() string { return strings.Join(f.words, "|") }
