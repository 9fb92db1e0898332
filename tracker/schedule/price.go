package schedule

import (
	"math"
	"slices"
)

const (
	// While other data waits, a repair costs no time, so a transmission carries
	// only enough redundancy to serve everyone one time in four. On the last
	// ones a repair would cost a round trip, and they carry more.
	midwayConfidence = 0.25
	finalConfidence  = 0.98
	// maxLoss bounds the redundancy that a report can ask for.
	maxLoss = 0.75
)

// need is one dish's claim on a generation, in symbols.
type need struct {
	dish    *Dish
	deficit int
	saves   int // on the ground, if the deficit is met
	loss    float64
	cost    int // on the air, to meet it
}

// market is the conditions on which air is spent.
type market struct {
	threshold int
	rival     int  // the dishes that want the best data now waiting; 0 if none is
	final     bool // the beam will fall idle before a repair could be sent
	first     bool // Algorithm 1 has chosen the generation, so someone must be served
}

// serve returns the needs that the next transmission should meet, cheapest
// first. The threshold is a price: a symbol on the air must save that many on
// the ground, and more while other data is waiting. So a lone site gets a few
// repair symbols, but a very lossy one does not set the redundancy for all.
func (t market) serve(needs []need) []need {
	if len(needs) == 0 {
		return nil
	}
	price := t.threshold
	confidence := finalConfidence
	if t.rival > 0 {
		price = max(t.threshold, min(t.rival, maxRepairPrice))
	}
	if !t.final {
		confidence = midwayConfidence
	}
	z := normalQuantile(math.Pow(confidence, 1/float64(len(needs))))
	for i, n := range needs {
		needs[i].cost = symbolsFor(n.deficit, n.loss, z)
	}
	slices.SortFunc(needs, func(a, b need) int { return a.cost - b.cost })

	var served int
	var best, saved int64
	if t.first {
		best = math.MinInt64
	}
	for i, n := range needs {
		saved += int64(n.saves)
		if gain := saved - int64(price)*int64(n.cost); gain >= best {
			served = i + 1
			best = gain
		}
	}
	if t.rival == 0 {
		// Leave fewer than the threshold wanting, as Algorithm 1 would.
		served = max(served, len(needs)-t.threshold+1)
	}
	return needs[:served]
}

func normalQuantile(p float64) float64 { return math.Sqrt2 * math.Erfinv(2*p-1) }

// symbolsFor returns how many symbols to send so that deficit of them arrive,
// with the confidence of z standard deviations. The losses on the way are
// negative binomial; the last term corrects for their skew.
func symbolsFor(deficit int, loss, z float64) int {
	if loss <= 0 {
		return deficit
	}
	p := min(loss, maxLoss)
	d := float64(deficit)
	lost := (d*p + z*math.Sqrt(d*p) + (z*z-1)*(1+p)/6) / (1 - p)
	return deficit + int(math.Round(max(0, lost)))
}
