package main

import (
	"strings"
	"testing"
)

func TestCompletions(t *testing.T) {
	for line, want := range map[string]string{
		"completion bash":         "__start_sattorrent",
		"__complete add --mode s": "sky-only",
		"__complete verify x":     "torrent\n:8",
	} {
		if got := succeed(t, line); !strings.Contains(got, want) {
			t.Errorf("%s: %s", line, got)
		}
	}
}
