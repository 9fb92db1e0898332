package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/textfile"
)

// maxValueLength limits the values that Lines returns, because the simulator parses each again for every run of a
// scenario.
const maxValueLength = 1000

// Line is one key of a TOML file, with its values as the text that a flag would be given.
type Line struct {
	Number int
	Table  string // empty at the top level
	Record int    // which [[table]] of that name holds the key, from 1; zero in an ordinary table
	Key    string // with - between words; empty for a [[table]] that has no keys
	Values []string
}

// Fail adds the line's number to an error.
func (l Line) Fail(err error) error { return fmt.Errorf("line %d: %w", l.Number, err) }

// Lines returns the keys of a TOML file whose tables need not be commands, such as a scenario.
func Lines(path string) (lines []Line, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	entries, err := parse(text)
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		lines = append(lines, e.lines()...)
	}

	for _, line := range lines {
		if slices.ContainsFunc(line.Values, func(value string) bool { return len(value) > maxValueLength }) {
			err := fmt.Errorf("%s: a value is longer than the limit of %d bytes", line.Key, maxValueLength)
			return nil, line.Fail(err)
		}
	}
	return lines, nil
}

// lines returns one Line for a key, one for each key of an array of tables, and none for a table's header.
func (e entry) lines() []Line {
	if e.isTable {
		return nil
	}
	if e.records == nil {
		last := len(e.key) - 1
		table := strings.Join(e.key[:last], ".")
		return []Line{{Number: e.line, Table: table, Key: flagName(e.key[last]), Values: e.values}}
	}

	var lines []Line
	for i, record := range e.records {
		if len(record) == 0 {
			lines = append(lines, Line{Number: e.line, Table: e.name(), Record: i + 1})
		}
		for _, field := range record {
			lines = append(lines, Line{
				Number: field.line,
				Table:  e.name(),
				Record: i + 1,
				Key:    flagName(field.name()),
				Values: field.values,
			})
		}
	}
	return lines
}
