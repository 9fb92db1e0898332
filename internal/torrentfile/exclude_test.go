package torrentfile

import (
	"slices"
	"strings"
	"testing"
)

func TestPatternsLeaveFilesOut(t *testing.T) {
	t.Chdir(t.TempDir())
	all := []string{".git/config", "a.tmp", "b/a.tmp", "b/c/d.key", "b/log", "keep", "log/1", "x[1]"}
	for _, name := range all {
		write(t, "top/"+name, []byte("x"))
	}
	for pattern, want := range map[string]string{
		".git":       ".git/config",
		"*.tmp":      "a.tmp b/a.tmp",
		"/*.tmp":     "a.tmp",
		"./a.tmp":    "a.tmp",
		"top/a.tmp":  "a.tmp",
		"c/*.key":    "b/c/d.key",
		"log":        "b/log log/1",
		"log/":       "log/1",
		"**/*.tmp":   "a.tmp b/a.tmp",
		"/**/*.key":  "b/c/d.key",
		"b/**/a.tmp": "b/a.tmp",
		"log/**":     "log/1",
		"x[1]":       "x[1]",
		"top":        "",
		"A.TMP":      "",
	} {
		warned := false
		options := Options{Exclude: []string{pattern}, Warn: func(string) { warned = true }}
		kept := pathsOf(mustParse(t, mustCreate(t, "top", options)))
		isKept := func(name string) bool { return slices.Contains(kept, "top/"+name) }
		gone := slices.DeleteFunc(slices.Clone(all), isKept)
		if got := strings.Join(gone, " "); got != want || warned != (want == "") {
			t.Errorf("%s left out %q, not %q; warned: %v", pattern, got, want, warned)
		}
	}
	for _, pattern := range []string{"", "/", "a[", "../a"} {
		_, err := Create(t.Context(), "top", Options{Exclude: []string{pattern}})
		wantError(t, err, "the pattern")
	}
}

func TestPatternsMatchNamesThatAreNotText(t *testing.T) {
	for _, text := range []string{"caf\xe9", "caf%E9", "caf?", "*\xe9"} {
		patterns, err := parseExclusions([]string{text})
		if err != nil || !patterns.exclude("top", []string{"caf\xe9"}, nil) {
			t.Errorf("%q does not match: %v", text, err)
		}
	}
}
