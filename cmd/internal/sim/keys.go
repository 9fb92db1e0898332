package sim

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/choice"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Keys describes a scenario's keys, with their defaults.
func Keys() string {
	var text strings.Builder
	s := defaultScenario()
	p := defaults()
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	// The man page is made from this as Markdown, where four spaces keep the columns.
	list := func(f *pflag.Flag) { fmt.Fprintf(columns, "    %s\t%s\t%s\n", f.Name, f.DefValue, f.Usage) }
	fmt.Fprint(columns, "Keys of the whole scenario, with their defaults:\n\n")
	s.flags().VisitAll(list)
	fmt.Fprint(columns, "\nKeys that may also be lists under [sweep], or be set in a [[case]] beside its name:\n\n")
	p.flags().VisitAll(list)
	_ = columns.Flush() // Writing to a builder cannot fail.
	return strings.TrimSuffix(text.String(), "\n")
}

// keys is a set of a scenario's keys. They are declared as flags, because package config knows how to set flags.
type keys struct{ *pflag.FlagSet }

func newKeys() keys {
	k := keys{pflag.NewFlagSet("", pflag.ContinueOnError)}
	k.SortFlags = false
	return k
}

func (k keys) count(to *int, name string, least, most int, usage string) {
	k.Var(bounded[int]{to, least, most, strconv.Atoi}, name, usage)
}

func (k keys) rate(to *units.Rate, name, usage string) {
	k.Var(bounded[units.Rate]{to, 8000, 100e9, units.ParseRate}, name, usage)
}

func (k keys) time(to *time.Duration, name, usage string) {
	k.Var(bounded[time.Duration]{to, 0, 30 * 24 * time.Hour, units.ParseDuration}, name, usage)
}

// word declares a key that takes one of a few words, and lists those words in its usage.
func (k keys) word(v pflag.Value, name, usage string) { k.Var(v, name, usage+": "+v.Type()) }

// flags returns the keys that apply to the scenario as a whole.
func (s *Scenario) flags() *pflag.FlagSet {
	k := newKeys()
	k.StringVar(&s.Title, "title", s.Title, "printed above the rows")
	k.count(&s.Repeats, "repeats", 1, 100, "runs for each row")
	k.count(&s.Seed, "seed", 0, math.MaxInt32, "the same seed gives the same rows")
	k.StringSliceVar(&s.Plot, "plot", s.Plot, "the metrics that --chart draws")
	return k.FlagSet
}

// flags returns the keys that may differ from run to run.
func (p *params) flags() *pflag.FlagSet {
	k := newKeys()
	k.count(&p.sites, "sites", 1, maxSites, "that want the file")
	k.time(&p.arrivals, "arrivals", "over which they arrive, evenly")
	k.time(&p.stay, "stay", "after which a finished site leaves")
	k.time(&p.limit, "limit", "of simulated time")

	k.Var(bounded[units.Size]{&p.size, 1, 1 << 42, parseSize}, "size", "of the file")
	k.Var(bounded[units.Size]{&p.pieceSize, 16_000, 256 << 20, parseSize}, "piece-size", "of its pieces")
	k.Var(&p.held, "held", "of the pieces, that each site has already")

	k.rate(&p.up, "up", "a site's ground link")
	k.rate(&p.down, "down", "likewise")
	k.Var(&p.faster, "faster", "of the sites have faster-up in place of up")
	k.rate(&p.fasterUp, "faster-up", "their way up")
	k.rate(&p.originUp, "origin-up", "the origin's")
	k.time(&p.groundDelay, "ground-delay", "one way")
	k.count(&p.systems, "systems", 1, 10_000, "autonomous systems")
	k.Var(&p.near, "near", "of a site's neighbours are drawn from its own system")
	k.count(&p.neighbours, "neighbours", 1, 200, "that a site looks for")
	k.count(&p.slots, "slots", 1, 200, "uploads at once")
	k.count(&p.connections, "connections", 1, 200, "downloads at once")
	k.word(choice.Of(&p.exchange, "pieces", "coded", "http"), "exchange", "on the ground")

	k.Var(&p.dishes, "dishes", "of the sites hear the sky")
	k.count(&p.beams, "beams", 1, 256, "that the dishes are spread over")
	k.rate(&p.skyRate, "sky-rate", "of each beam")
	k.time(&p.skyDelay, "sky-delay", "from the uplink to a dish")
	k.Var(&p.loss, "loss", "of the frames, at each dish")
	k.Var(bounded[int]{&p.threshold, 1, maxSites, parseThreshold}, "threshold", "the dishes that a symbol must help")
	k.BoolVar(&p.auto, "auto", p.auto, "raise the threshold when the beam is full")
	k.time(&p.horizon, "horizon", "the backlog at which it is full")
	k.word(p.coding.Flag(), "coding", "on the sky")
	k.word(choice.Of(&p.planner, "ours", "paper"), "planner", "of the beam")
	k.time(&p.metadataInterval, "metadata-interval", "between the paper's broadcasts of peers")

	k.rate(&p.videoRate, "video-rate", "makes each site a viewer")
	k.word(p.policy.Flag(), "policy", "for its pieces")
	k.count(&p.layers, "layers", 0, 8, "of a layered video")
	k.word(choice.Of(&p.layering, "ladder", "knapsack", "pals"), "layering", "the rule for those")
	return k.FlagSet
}

// bounded is a flag whose value must lie in a range. A default outside the range means "not set", and is shown as
// "-".
type bounded[T ~int | ~int64] struct {
	to          *T
	least, most T
	parse       func(string) (T, error)
}

func (b bounded[T]) Set(text string) error {
	v, err := b.parse(text)
	if err != nil {
		return err
	}
	if !b.holds(v) {
		return fmt.Errorf("%s is not from %s to %s", text, b.format(b.least), b.format(b.most))
	}
	*b.to = v
	return nil
}

func (b bounded[T]) String() string {
	if !b.holds(*b.to) {
		return "-"
	}
	return b.format(*b.to)
}

func (bounded[T]) Type() string { return "value" }

func (b bounded[T]) holds(v T) bool { return b.least <= v && v <= b.most }

func (bounded[T]) format(v T) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(fmt.Sprint(v))
}

// parseSize refuses a bare number, whose unit the reader would have to guess.
func parseSize(text string) (units.Size, error) {
	if _, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
		return 0, fmt.Errorf("%s has no unit; write it like \"%[1]s MiB\"", text)
	}
	return units.ParseSize(text)
}

func parseThreshold(text string) (int, error) {
	if strings.EqualFold(text, "auto") {
		return 0, errors.New("give the least threshold here, and auto = true lets it rise")
	}
	return strconv.Atoi(text)
}
