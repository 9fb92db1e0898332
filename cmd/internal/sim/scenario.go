package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/config"
)

const maxRuns = 10_000

// Scenario is the runs that a file asks for: each case, at each combination of the swept values, Repeats times.
type Scenario struct {
	Title   string
	Swept   []string // the keys under [sweep]
	Points  []Point
	Repeats int
	Seed    int
	Plot    []string // the metrics to chart
}

// Point is one case at one combination of the swept values. It gives one row of results.
type Point struct {
	Case   string
	Values []string // of the swept keys
	params params
}

// Load reads a scenario, and checks every run of it.
func Load(path string) (*Scenario, error) {
	lines, err := config.Lines(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s: it has no keys; configs/sim/fleet.toml is a template", path)
	}
	s, err := newScenario(lines)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func defaultScenario() *Scenario {
	return &Scenario{Repeats: 1, Seed: 1, Plot: []string{"last_s", "air", "ground"}}
}

func newScenario(lines []config.Line) (*Scenario, error) {
	s := defaultScenario()
	own := s.flags()
	var common, sweep []config.Line
	cases := make([][]config.Line, 1)
	for _, l := range lines {
		switch {
		case own.Lookup(l.Key) != nil:
			if err := s.setOwnKey(own, l); err != nil {
				return nil, l.Fail(err)
			}
		case l.Table == "":
			common = append(common, l)
		case l.Table == "sweep" && l.Record == 0 && len(l.Values) > 0:
			sweep = append(sweep, l)
			s.Swept = append(s.Swept, l.Key)
		case l.Table == "case" && l.Record > 0:
			for len(cases) < l.Record {
				cases = append(cases, nil)
			}
			cases[l.Record-1] = append(cases[l.Record-1], l)
		default:
			return nil, l.Fail(errors.New("the only tables are [sweep], of lists that are not empty, and [[case]]"))
		}
	}
	if err := s.checkRunCount(len(cases), sweep); err != nil {
		return nil, err
	}

	for i, changes := range cases {
		name := ""
		changes = slices.DeleteFunc(changes, func(l config.Line) bool {
			if l.Key == "name" {
				name = strings.Join(l.Values, " ")
			}
			return l.Key == "name" || l.Key == ""
		})
		if len(cases) > 1 {
			name = cmp.Or(name, fmt.Sprint("case ", i+1))
		}
		if err := s.expand(Point{Case: name}, slices.Concat(common, changes), sweep); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// checkRunCount refuses a scenario with more than maxRuns runs, before any point of it is made.
func (s *Scenario) checkRunCount(cases int, sweep []config.Line) error {
	runs := s.Repeats * cases
	if runs > maxRuns {
		return fmt.Errorf("%d cases with %d repeats make more than the limit of %d runs", cases, s.Repeats, maxRuns)
	}
	for _, l := range sweep {
		runs *= len(l.Values)
		if runs > maxRuns {
			return l.Fail(fmt.Errorf("that makes more than the limit of %d runs", maxRuns))
		}
	}
	return nil
}

// setOwnKey sets a key that applies to the scenario as a whole.
func (s *Scenario) setOwnKey(own *pflag.FlagSet, l config.Line) error {
	if l.Table != "" {
		return fmt.Errorf("%s is of the whole scenario; put it above the first table", l.Key)
	}
	if err := config.Set(own, l.Key, l.Values...); err != nil {
		return err
	}
	if slices.ContainsFunc(s.Plot, func(name string) bool { return !slices.Contains(Metrics(), name) }) {
		return fmt.Errorf("plot: the metrics are %s", strings.Join(Metrics(), ", "))
	}
	return nil
}

// expand adds a point for each combination of the values in sweep. The lines set the keys that are already decided.
func (s *Scenario) expand(p Point, lines, sweep []config.Line) error {
	if len(sweep) == 0 {
		return s.addPoint(p, lines)
	}
	for _, value := range sweep[0].Values {
		line := sweep[0]
		line.Values = []string{value}
		point := Point{Case: p.Case, Values: append(slices.Clip(p.Values), value)}
		if err := s.expand(point, append(slices.Clip(lines), line), sweep[1:]); err != nil {
			return err
		}
	}
	return nil
}

// addPoint sets a point's parameters from lines, checks them, and adds the point to the scenario.
func (s *Scenario) addPoint(p Point, lines []config.Line) error {
	p.params = defaults()
	flags := p.params.flags()
	flags.AddFlagSet(defaultScenario().flags()) // This lets the error for a misspelt key suggest these keys too.
	for _, l := range lines {
		if len(l.Values) > 1 && flags.Lookup(l.Key) != nil {
			return l.Fail(fmt.Errorf("%s: a list of values goes under [sweep]", l.Key))
		}
		if err := config.Set(flags, l.Key, l.Values...); err != nil {
			return l.Fail(err)
		}
	}

	if keys, err := p.params.check(); err != nil {
		// Blame the last line that set one of the keys.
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
