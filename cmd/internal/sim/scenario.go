package sim

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/config"
)

const maxRuns = 10_000

// Scenario is a file's runs: each case at each point of the sweep, so many times.
type Scenario struct {
	Title   string
	Swept   []string // keys
	Points  []Point
	Repeats int
	Seed    int
	Plot    []string // the metrics to chart
}

// Point is one row to be.
type Point struct {
	Case   string
	Values []string // of the swept keys
	params params
}

// Load reads a scenario, and checks every run of it.
func Load(path string) (*Scenario, error) {
	lines, err := config.Lines(path)
	var s *Scenario
	if err == nil && len(lines) == 0 {
		err = errors.New("it has no keys; configs/sim/fleet.toml is a template")
	} else if err == nil {
		s, err = newScenario(lines)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func newScenario(lines []config.Line) (*Scenario, error) {
	s := &Scenario{Repeats: 1, Seed: 1, Plot: []string{"last_s", "air", "ground"}}
	var common, sweep []config.Line
	cases := map[int][]config.Line{}
	for _, l := range lines {
		switch {
		case l.Table == "":
			if own, err := s.take(l); err != nil {
				return nil, l.Fail(fmt.Errorf("%s: %w", l.Key, err))
			} else if !own {
				common = append(common, l)
			}
		case l.Table == "sweep" && l.Record == 0 && len(l.Values) > 0:
			sweep, s.Swept = append(sweep, l), append(s.Swept, l.Key)
		case l.Table == "case" && l.Record > 0:
			cases[l.Record] = append(cases[l.Record], l)
		default:
			return nil, l.Fail(errors.New("the only tables are [sweep], of lists that are not empty, and [[case]]"))
		}
	}
	runs := s.Repeats * max(1, len(cases))
	for _, l := range sweep {
		if runs *= len(l.Values); runs > maxRuns {
			return nil, l.Fail(fmt.Errorf("that makes more than the limit of %d runs", maxRuns))
		}
	}
	if len(cases) == 0 {
		cases[1] = nil
	}
	for _, number := range slices.Sorted(maps.Keys(cases)) {
		name := ""
		own := slices.DeleteFunc(cases[number], func(l config.Line) bool {
			if l.Key == "name" {
				name = strings.Join(l.Values, " ")
			}
			return l.Key == "name"
		})
		if len(cases) > 1 {
			name = cmp.Or(name, fmt.Sprint("case ", number))
		}
		if err := s.expand(Point{Case: name}, slices.Concat(common, own), sweep); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// take reports whether a key is of the scenario as a whole.
func (s *Scenario) take(l config.Line) (bool, error) {
	text := strings.Join(l.Values, " ")
	switch l.Key {
	case "title":
		s.Title = text
	case "repeats":
		return true, bounded[int]{&s.Repeats, 1, 100, strconv.Atoi}.Set(text)
	case "seed":
		return true, bounded[int]{&s.Seed, 0, math.MaxInt32, strconv.Atoi}.Set(text)
	case "plot":
		if s.Plot = l.Values; slices.ContainsFunc(s.Plot, func(name string) bool { return !slices.Contains(Metrics(), name) }) {
			return true, fmt.Errorf("the metrics are %s", strings.Join(Metrics(), ", "))
		}
	default:
		return false, nil
	}
	return true, nil
}

func (s *Scenario) expand(p Point, lines, sweep []config.Line) error {
	if len(sweep) > 0 {
		for _, value := range sweep[0].Values {
			one := sweep[0]
			one.Values = []string{value}
			if err := s.expand(Point{Case: p.Case, Values: append(slices.Clip(p.Values), value)}, append(slices.Clip(lines), one), sweep[1:]); err != nil {
				return err
			}
		}
		return nil
	}
	p.params = defaults()
	flags := p.params.flags()
	for _, l := range lines {
		if err := config.Set(flags, l.Key, l.Values...); err != nil {
			return l.Fail(err)
		}
	}
	if keys, err := p.params.check(); err != nil {
		for _, l := range slices.Backward(lines) {
			if slices.Contains(keys, l.Key) {
				return l.Fail(err)
			}
		}
		return err
	}
	s.Points = append(s.Points, p)
	return nil
}
