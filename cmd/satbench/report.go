package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/units"
)

type report interface {
	add(h heat, contender string, r lab.Result) error
	end() error
}

// A table is printed at the end, so that progress lines do not break it up on a terminal.
type table struct {
	to      io.Writer
	machine machine
	rows    strings.Builder
	talk    strings.Builder // rows of the second table, for the races behind a proxy
}

func (t *table) add(h heat, contender string, r lab.Result) error {
	passes := "-"
	if r.Passes > 0 {
		passes = fmt.Sprintf("%.2f", r.Passes)
	}
	_, err := fmt.Fprintf(&t.rows, "| %s | %s | %d/%d | %s | %s | %s | %.3f | %.3f | %s | %s | %s | %s | %s |\n",
		h.scenario, contender, r.Whole, r.Hosts, seconds(r.Last, ""), seconds(r.Median, ""), passes, r.Air, r.Ground,
		percent(r.Origin, r.Ground >= 0.01), percent(r.Redundant, r.Redundant > 0),
		whole(mebibytes(r.PeakRSS)), whole(mebibytes(r.PeakOwn)), whole(mebibytes(r.TrackerOwn)))
	if talk := r.Talk; talk.PeerBytes > 0 && err == nil {
		_, err = fmt.Fprintf(&t.talk, "| %s | %d | %s | %s | %s | %s |\n", h.scenario, talk.Haves,
			units.Size(talk.HaveBytes), units.Size(talk.TrackerBytes), units.Size(talk.PeerBytes), units.Size(talk.CrossingBytes))
	}
	if p := h.paper; p != nil && err == nil {
		_, err = fmt.Fprintf(&t.rows, "| %s | %s, as its paper reports | | | mean %.1f | | | | under %s | %s | | | |\n",
			h.scenario, p.Name, p.Mean, percent(p.Origin, true), percent(p.Redundant, true))
	}
	return err
}

func percent(share float64, telling bool) string {
	if !telling {
		return "-"
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

func (t *table) end() error {
	if t.rows.Len() == 0 {
		return nil
	}
	_, err := fmt.Fprintf(t.to, `%v

| scenario | contender | whole | last s | median s | passes | air | ground | origin | redundant | peak MiB | own MiB | tracker's own |
| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |
%s`, t.machine, t.rows.String())
	if t.talk.Len() > 0 && err == nil {
		_, err = fmt.Fprintf(t.to, `
| scenario | haves | have bytes | tracker bytes | peer bytes | crossing |
| --- | ---: | ---: | ---: | ---: | ---: |
%s`, t.talk.String())
	}
	return err
}

// jsonLines prints each result at once. A time that was never reached is absent.
type jsonLines struct {
	to      io.Writer
	machine machine
}

func (j jsonLines) add(h heat, contender string, r lab.Result) error {
	return json.NewEncoder(j.to).Encode(struct {
		Event       string   `json:"event"`
		Scenario    string   `json:"scenario"`
		Contender   string   `json:"contender"`
		Hosts       int      `json:"hosts"`
		Whole       int      `json:"whole"`
		Last        float64  `json:"last_s,omitzero"`
		Median      float64  `json:"median_s,omitzero"`
		Passes      float64  `json:"passes,omitzero"`
		Air         float64  `json:"air"`
		Ground      float64  `json:"ground"`
		Origin      float64  `json:"origin"`
		Redundant   float64  `json:"redundant,omitzero"`
		Peak        float64  `json:"peak_mib"`
		TrackerPeak float64  `json:"tracker_mib,omitzero"`
		Own         float64  `json:"own_mib"`
		TrackerOwn  float64  `json:"tracker_own_mib,omitzero"`
		Talk        lab.Talk `json:"talk,omitzero"`
		Paper       *paper   `json:"paper,omitempty"`
		Machine     machine  `json:"machine"`
	}{
		"result", h.scenario, contender, r.Hosts, r.Whole, round(r.Last.Seconds()), round(r.Median.Seconds()),
		round(r.Passes), round(r.Air), round(r.Ground), round(r.Origin), round(r.Redundant), round(mebibytes(r.PeakRSS)), round(mebibytes(r.TrackerRSS)),
		round(mebibytes(r.PeakOwn)), round(mebibytes(r.TrackerOwn)), r.Talk, h.paper, j.machine,
	})
}

func (jsonLines) end() error { return nil }

func seconds(d time.Duration, unit string) string {
	if d == 0 {
		return "never"
	}
	return fmt.Sprintf("%.1f%s", d.Seconds(), unit)
}

func mebibytes(size units.Size) float64 { return float64(size) / (1 << 20) }

func whole(x float64) string {
	if x == 0 {
		return "-"
	}
	return fmt.Sprintf("%.0f", x)
}

func round(x float64) float64 { return math.Round(x*1e4) / 1e4 }
