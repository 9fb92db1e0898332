package main

import (
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/cmd/internal/sim"
)

func writeCSV(to io.Writer, s *sim.Scenario, rows []sim.Row) error {
	heading := func(name string) []string { return []string{name, name + "_ci95"} }
	records := cells(s, rows, heading, func(e sim.Estimate) []string {
		return []string{strconv.FormatFloat(e.Mean, 'f', -1, 64), strconv.FormatFloat(e.Margin, 'f', -1, 64)}
	})
	for _, record := range records {
		// The case's name and the swept values are the scenario's own text.
		for i := range 1 + len(s.Swept) {
			record[i] = escape.Cell(record[i])
		}
	}
	return csv.NewWriter(to).WriteAll(records)
}

// cells returns a heading and the rows, with columns for each metric that any row has. Where a row lacks a metric,
// its cells are empty.
func cells(
	s *sim.Scenario, rows []sim.Row, heading func(string) []string, format func(sim.Estimate) []string,
) [][]string {
	all := [][]string{slices.Concat([]string{"case"}, s.Swept)}
	for _, row := range rows {
		all = append(all, slices.Concat([]string{row.Case}, row.Values))
	}
	for _, name := range sim.Metrics() {
		if !sim.Measured(rows, name) {
			continue
		}
		all[0] = append(all[0], heading(name)...)
		for i, row := range rows {
			e, has := row.Metrics[name]
			texts := format(e)
			if !has {
				clear(texts)
			}
			all[i+1] = append(all[i+1], texts...)
		}
	}
	return all
}

type rowEvent struct {
	Event   string                  `json:"event"`
	Case    string                  `json:"case"`
	Sweep   map[string]string       `json:"sweep"`
	Metrics map[string]sim.Estimate `json:"metrics"`
}

func (e rowEvent) String() string { return e.Case }

func printRows(out *output, s *sim.Scenario, rows []sim.Row) {
	if out.json {
		for _, row := range rows {
			sweep := map[string]string{}
			for i, key := range s.Swept {
				sweep[key] = row.Values[i]
			}
			out.emit(rowEvent{Event: "row", Case: row.Case, Sweep: sweep, Metrics: row.Metrics})
		}
		return
	}
	if s.Title != "" {
		fmt.Fprintln(out.stdout, printable(s.Title))
	}
	heading := func(name string) []string { return []string{name} }
	fmt.Fprintln(out.stdout, table(cells(s, rows, heading, roundedEstimate)))
}

// roundedEstimate returns an estimate as one cell for a person to read.
func roundedEstimate(e sim.Estimate) []string {
	digits := 3
	if e.Mean >= 10 {
		digits = 1
	}
	if e.Margin == 0 {
		return []string{strconv.FormatFloat(e.Mean, 'f', digits, 64)}
	}
	return []string{fmt.Sprintf("%.*f ±%.*f", digits, e.Mean, digits, e.Margin)}
}
