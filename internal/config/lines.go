package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/textfile"
)

// maxValueLength bounds the values that Lines returns. A scenario parses each again for every one of its runs.
const maxValueLength = 1000

// Line is a key of a TOML file, with its values as flags would take them.
type Line struct {
	Number int
	Table  string // empty at the top
	Record int    // which [[table]] of that name it is in, from 1; zero in a plain one
	Key    string // with - between words; empty for a [[table]] that has none
	Values []string
}

// Fail names the line in an error.
func (l Line) Fail(err error) error { return fmt.Errorf("line %d: %w", l.Number, err) }

// Lines reads a file whose tables are not commands.
func Lines(path string) (lines []Line, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	entries, err := parse(text)
	for _, e := range entries {
		for i, record := range e.records {
			if len(record) == 0 {
				lines = append(lines, Line{Number: e.line, Table: e.name(), Record: i + 1})
			}
			for _, field := range record {
				lines = append(lines, Line{field.line, e.name(), i + 1, flagName(field.name()), field.values})
			}
		}
		if last := len(e.key) - 1; !e.isTable && e.records == nil {
			lines = append(lines, Line{e.line, strings.Join(e.key[:last], "."), 0, flagName(e.key[last]), e.values})
		}
	}
	if err != nil {
		return nil, err
	}
	for _, line := range lines {
		if slices.ContainsFunc(line.Values, func(value string) bool { return len(value) > maxValueLength }) {
			err := fmt.Errorf("%s: a value is longer than the limit of %d bytes", line.Key, maxValueLength)
			return nil, line.Fail(err)
		}
	}
	return lines, nil
}
