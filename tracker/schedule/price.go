package schedule

import (
	"math"
	"slices"
)

const (
	// While other data waits, a repair costs no time. So a transmission carries only enough redundancy to serve every
	// dish one time in four. Near the end a repair would cost a round trip, so transmissions carry more.
	midwayConfidence = 0.25
	finalConfidence  = 0.98
	// maxLoss bounds the redundancy that a report can ask for.
	maxLoss = 0.75
)

// need is what one dish needs of a generation, in symbols.
type need struct {
	dish    *Dish
	deficit int // that must still arrive
	saves   int // that it then need not fetch on the ground
	loss    float64
	cost    int // that must be sent for the deficit to arrive; serve sets it
}

// pricing is what decides which needs are worth their air.
type pricing struct {
	threshold  int
	nextDemand int  // the dishes that want the best data that is waiting; 0 if none is
	final      bool // the beam will fall idle before a repair could be sent
	first      bool // this is the generation's first transmission, so at least one dish must be served
}

// serve sorts the needs, cheapest first, and returns those that the next transmission should meet. The threshold is a
// price: a symbol on the air must save that many on the ground, and more while other data is waiting. So a single site
// gets a few repair symbols, but a very lossy one does not set the redundancy for all.
func (p pricing) serve(needs []need) []need {
	if len(needs) == 0 {
		return nil
	}
	confidence := midwayConfidence
	if p.final {
		confidence = finalConfidence
	}
	z := normalQuantile(math.Pow(confidence, 1/float64(len(needs))))
	for i, n := range needs {
		needs[i].cost = symbolsFor(n.deficit, n.loss, z)
	}
	slices.SortFunc(needs, func(a, b need) int { return a.cost - b.cost })

	price := p.threshold
	if p.nextDemand > 0 {
		price = max(p.threshold, min(p.nextDemand, maxRepairPrice))
	}

	// Meeting one need also meets all the cheaper ones. Find where the gain is greatest.
	var served int
	var best, saved int64
	if p.first {
		best = math.MinInt64
	}
	for i, n := range needs {
		saved += int64(n.saves)
		if gain := saved - int64(price)*int64(n.cost); gain >= best {
			served = i + 1
			best = gain
		}
	}
	if p.nextDemand == 0 {
		// Nothing else wants the air, so leave fewer than the threshold unserved, as Algorithm 1 would.
		served = max(served, len(needs)-p.threshold+1)
	}
	return needs[:served]
}

// normalQuantile returns the number of standard deviations below which a normal variable lies with probability p.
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
