package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

type report interface {
	add(scenario, contender string, r lab.Result) error
	end() error
}

// A table is printed at the end, so that progress lines do not break it up on a terminal.
type table struct {
	to      io.Writer
	machine machine
	rows    strings.Builder
}

func (t *table) add(scenario, contender string, r lab.Result) error {
	passes := "-"
	if r.Passes > 0 {
		passes = fmt.Sprintf("%.2f", r.Passes)
	}
	_, err := fmt.Fprintf(&t.rows, "| %s | %s | %d/%d | %s | %s | %s | %.3f | %.3f | %.0f |\n",
		scenario, contender, r.Whole, r.Hosts, seconds(r.Last, ""), seconds(r.Median, ""), passes, r.Air, r.Ground, peakMiB(r))
	return err
}

func (t *table) end() error {
	if t.rows.Len() == 0 {
		return nil
	}
	_, err := fmt.Fprintf(t.to, `%v

| scenario | contender | whole | last s | median s | passes | air | ground | peak MiB |
| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |
%s`, t.machine, t.rows.String())
	return err
}

// jsonLines prints each result at once. A time that was never reached is absent.
type jsonLines struct {
	to      io.Writer
	machine machine
}

func (j jsonLines) add(scenario, contender string, r lab.Result) error {
	return json.NewEncoder(j.to).Encode(struct {
		Event     string  `json:"event"`
		Scenario  string  `json:"scenario"`
		Contender string  `json:"contender"`
		Hosts     int     `json:"hosts"`
		Whole     int     `json:"whole"`
		Last      float64 `json:"last_s,omitzero"`
		Median    float64 `json:"median_s,omitzero"`
		Passes    float64 `json:"passes,omitzero"`
		Air       float64 `json:"air"`
		Ground    float64 `json:"ground"`
		Peak      float64 `json:"peak_mib"`
		Machine   machine `json:"machine"`
	}{
		"result", scenario, contender, r.Hosts, r.Whole, round(r.Last.Seconds()), round(r.Median.Seconds()),
		round(r.Passes), round(r.Air), round(r.Ground), round(peakMiB(r)), j.machine,
	})
}

func (jsonLines) end() error { return nil }

func seconds(d time.Duration, unit string) string {
	if d == 0 {
		return "never"
	}
	return fmt.Sprintf("%.1f%s", d.Seconds(), unit)
}

func peakMiB(r lab.Result) float64 { return float64(r.PeakRSS) / (1 << 20) }

func round(x float64) float64 { return math.Round(x*1e4) / 1e4 }
