// Package sim runs the planner, the piece policies and the layer logic over modelled links, on a
// simulated clock. It imports the tracker's schedule, the frames' sizes and the leaves.
package sim

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/choice"
	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// The limits of one run.
const (
	maxSites  = 200_000
	maxPieces = 20_000
	maxCells  = 200_000_000 // sites times pieces
)

type (
	planner  int
	exchange int
	layering int
)

const (
	ourPlanner   planner = iota
	paperPlanner         // Algorithm 1 alone
)

const (
	plainPieces exchange = iota
	codedPieces
	originOnly
)

const (
	ladderRule layering = iota
	knapsackRule
	palsRule
)

// params describe one run.
type params struct {
	sites, systems, beams, neighbours, slots, connections, threshold, layers int

	size, pieceSize                        units.Size
	up, down, originUp, skyRate, videoRate units.Rate
	fasterUp                               units.Rate
	dishes, loss, held, faster, near       units.Share
	arrivals, stay, groundDelay, skyDelay  time.Duration
	horizon, metadataInterval, limit       time.Duration
	auto                                   bool
	planner                                planner
	exchange                               exchange
	layering                               layering
	coding                                 schedule.Coding
	policy                                 playback.Policy
}

func defaults() params {
	return params{
		sites: 20, systems: 1, beams: 1, neighbours: 20, slots: 4, connections: 8, threshold: 2, auto: true,
		size: 40 << 20, pieceSize: 512 << 10, up: 5e6, down: 5e6, originUp: 10e6, skyRate: 36e6, dishes: 1, loss: 0.01,
		stay: 1e5 * time.Hour, horizon: 10 * time.Minute, metadataInterval: 5 * time.Second, limit: 48 * time.Hour,
	}
}

// bounded is a flag with a range.
type bounded[T ~int | ~int64] struct {
	to          *T
	least, most T
	parse       func(string) (T, error)
}

func (b bounded[T]) Set(text string) error {
	v, err := b.parse(text)
	if err == nil && (v < b.least || v > b.most) {
		err = fmt.Errorf("%s is not from %v to %v", text, b.least, b.most)
	}
	*b.to = v
	return err
}

func (b bounded[T]) String() string { return fmt.Sprint(*b.to) }
func (bounded[T]) Type() string     { return "value" }

func parseSize(text string) (units.Size, error) {
	if _, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
		return 0, fmt.Errorf("%s has no unit; write it like \"%[1]s MiB\"", text)
	}
	return units.ParseSize(text)
}

func parseTime(text string) (time.Duration, error) {
	return time.ParseDuration(strings.ReplaceAll(strings.ReplaceAll(text, " ", ""), "min", "m"))
}

func (p *params) flags() *pflag.FlagSet {
	f := pflag.NewFlagSet("", pflag.ContinueOnError)
	count := func(name string, to *int, least, most int) {
		f.Var(bounded[int]{to, least, most, strconv.Atoi}, name, "")
	}
	count("sites", &p.sites, 1, maxSites)
	count("systems", &p.systems, 1, 10_000)
	count("beams", &p.beams, 1, 256)
	count("neighbours", &p.neighbours, 1, 200)
	count("slots", &p.slots, 1, 200)
	count("connections", &p.connections, 1, 200)
	count("threshold", &p.threshold, 1, maxSites)
	count("layers", &p.layers, 0, 8)
	f.Var(bounded[units.Size]{&p.size, 1, 1 << 42, parseSize}, "size", "")
	f.Var(bounded[units.Size]{&p.pieceSize, 16_000, 256 << 20, parseSize}, "piece-size", "")
	for name, to := range map[string]*units.Rate{
		"up": &p.up, "down": &p.down, "faster-up": &p.fasterUp, "origin-up": &p.originUp, "sky-rate": &p.skyRate, "video-rate": &p.videoRate,
	} {
		f.Var(bounded[units.Rate]{to, 8000, 100e9, units.ParseRate}, name, "")
	}
	for name, to := range map[string]*units.Share{"dishes": &p.dishes, "loss": &p.loss, "held": &p.held, "faster": &p.faster, "near": &p.near} {
		f.Var(to, name, "")
	}
	for name, to := range map[string]*time.Duration{
		"arrivals": &p.arrivals, "stay": &p.stay, "ground-delay": &p.groundDelay, "sky-delay": &p.skyDelay,
		"horizon": &p.horizon, "metadata-interval": &p.metadataInterval, "limit": &p.limit,
	} {
		f.Var(bounded[time.Duration]{to, 0, 30 * 24 * time.Hour, parseTime}, name, "")
	}
	f.BoolVar(&p.auto, "auto", p.auto, "")
	f.Var(choice.Of(&p.planner, "ours", "paper"), "planner", "")
	f.Var(choice.Of(&p.exchange, "pieces", "coded", "http"), "exchange", "")
	f.Var(choice.Of(&p.layering, "ladder", "knapsack", "pals"), "layering", "")
	f.Var(p.coding.Flag(), "coding", "")
	f.Var(p.policy.Flag(), "policy", "")
	return f
}

func (p params) pieces() int { return int((p.size + p.pieceSize - 1) / p.pieceSize) }

// check returns a fault that lies between keys, and those keys.
func (p params) check() (keys []string, err error) {
	switch {
	case p.pieces() > maxPieces:
		return []string{"size", "piece-size"}, fmt.Errorf("that makes %d pieces, past the limit of %d; use a larger piece-size", p.pieces(), maxPieces)
	case p.sites*p.pieces() > maxCells:
		return []string{"sites", "size", "piece-size"}, fmt.Errorf("%d sites times %d pieces is past the limit of %d", p.sites, p.pieces(), maxCells)
	case p.loss > 0.75:
		return []string{"loss"}, errors.New("the loss may be 75% at most")
	case p.faster > 0 && p.fasterUp == 0:
		return []string{"faster"}, errors.New("faster sites need a faster-up")
	case p.layers > 0 && (p.videoRate == 0 || p.pieces() < p.layers || p.dishes > 0):
		return []string{"layers", "dishes"}, errors.New(`layers need a video-rate, a piece for each, and dishes = "0%"`)
	case p.exchange == codedPieces && (p.dishes > 0 || p.videoRate > 0 || p.held > 0):
		return []string{"exchange"}, errors.New(`a coded exchange is modelled only for whole files, with dishes = "0%"`)
	}
	return nil, nil
}
