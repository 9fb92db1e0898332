package sim

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const chartWidth, chartHeight = 9 * vg.Centimeter, 7 * vg.Centimeter

// series is one line of a panel: its points, and their error bars.
type series struct {
	plotter.XYs
	plotter.YErrors
}

// Chart writes an SVG with a panel for each metric that the scenario plots and some row has. The values of the first
// swept key are spaced evenly on the x axis. There is a line for each case and each value of the other keys.
func (s *Scenario) Chart(out io.Writer, rows []Row) error {
	var panels []*plot.Plot
	for _, metric := range s.Plot {
		if !Measured(rows, metric) {
			continue
		}
		p, err := s.panel(metric, rows, len(panels) == 0)
		if err != nil {
			return err
		}
		panels = append(panels, p)
	}
	if len(panels) == 0 {
		return errors.New("there is nothing to draw; set plot to some of the metrics that the rows have")
	}

	svg := vgsvg.New(chartWidth*vg.Length(len(panels)), chartHeight)
	canvas := draw.New(svg)
	tiles := draw.Tiles{
		Rows:     1,
		Cols:     len(panels),
		PadX:     6 * vg.Millimeter,
		PadLeft:  vg.Millimeter,
		PadRight: vg.Millimeter,
	}
	for i, p := range panels {
		p.Draw(tiles.At(canvas, i, 0))
	}
	_, err := svg.WriteTo(out)
	return err
}

// groupRows sorts the values of a metric into lines. It returns the labels of the x axis and the names of the lines,
// both in the order of the rows, and the lines by name.
func groupRows(metric string, rows []Row) (ticks, names []string, lines map[string]*series) {
	lines = map[string]*series{}
	for _, row := range rows {
		tick := row.Case
		name := ""
		if len(row.Values) > 0 {
			tick = row.Values[0]
			name = strings.TrimSpace(row.Case + " " + strings.Join(row.Values[1:], " "))
		}
		if !slices.Contains(ticks, tick) {
			ticks = append(ticks, tick)
		}
		if lines[name] == nil {
			lines[name] = new(series)
			names = append(names, name)
		}
		e, has := row.Metrics[metric]
		if !has { // The line is still named, because one legend serves all the panels.
			continue
		}
		line := lines[name]
		line.XYs = append(line.XYs, plotter.XY{X: float64(slices.Index(ticks, tick)), Y: e.Mean})
		line.YErrors = append(line.YErrors, struct{ Low, High float64 }{min(e.Margin, e.Mean), e.Margin})
	}
	return ticks, names, lines
}

// panel draws one metric.
func (s *Scenario) panel(metric string, rows []Row, legend bool) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text = metric
	p.Legend.Top = true
	if len(s.Swept) > 0 {
		p.X.Label.Text = s.Swept[0]
	}

	ticks, names, lines := groupRows(metric, rows)
	for i, name := range names {
		line, points, err := plotter.NewLinePoints(lines[name])
		if err != nil {
			return nil, err
		}
		bars, err := plotter.NewYErrorBars(lines[name])
		if err != nil {
			return nil, err
		}
		colour := plotutil.DarkColors[i%len(plotutil.DarkColors)]
		line.Color = colour
		points.Color = colour
		bars.Color = colour
		points.Shape = plotutil.Shape(i)
		if len(line.XYs) > 0 {
			p.Add(points, bars)
			if len(s.Swept) > 0 {
				p.Add(line)
			}
		}
		if legend && name != "" {
			p.Legend.Add(name, line, points)
		}
	}

	p.NominalX(ticks...)
	p.X.Min = 0
	p.X.Max = float64(len(ticks) - 1)
	p.X.Tick.Label.Font.Size = 7
	p.Legend.TextStyle.Font.Size = 9
	p.Y.Tick.Marker = plot.TickerFunc(roundTicks)
	p.Y.Min = 0
	p.Y.Max = cmp.Or(1.05*p.Y.Max, 1)
	if legend { // Leave room for it above the lines.
		p.Y.Max *= 1 + 0.1*float64(len(names))
	}
	return p, nil
}

// roundTicks marks an axis that starts at zero, in steps of 1, 2 or 5 times a power of ten. The library's own marker
// may label only two values.
func roundTicks(_, top float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10(top/3)))
	if n := top / step; n > 15 {
		step *= 5
	} else if n > 6 {
		step *= 2
	}
	for i := 0.0; i*step <= top; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step, 'g', 6, 64)})
	}
	return ticks
}
