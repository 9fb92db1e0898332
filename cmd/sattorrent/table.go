package main

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
)

// table lines up rows under their heading, which is the first. With only a heading, it returns an empty string.
func table(rows [][]string) string {
	if len(rows) < 2 {
		return ""
	}
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(printable(cell), "-")
		}
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // writing to a builder cannot fail
	return strings.TrimSuffix(text.String(), "\n")
}
