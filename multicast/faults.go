package multicast

import (
	"math/rand/v2"
	"time"
)

// Faults is what a path does to the datagrams of one receiver.
type Faults struct {
	Loss float64 // the chance that each is dropped
	// Pass and Drop make bursts: so many pass, then so many are dropped, again
	// and again.
	Pass, Drop int
	Delay      time.Duration
	Jitter     time.Duration // up to this much more delay for each, which reorders them
	Seed       uint64
}

// path applies Faults to one datagram after another.
type path struct {
	Faults
	random *rand.Rand
	seen   int
}

func newPath(f Faults) *path { return &path{Faults: f, random: rand.New(rand.NewPCG(f.Seed, 0))} }

func (p *path) drops() bool {
	inBurst := p.Drop > 0 && p.seen%(p.Pass+p.Drop) >= p.Pass
	p.seen++
	return inBurst || p.random.Float64() < p.Loss
}

func (p *path) delay() time.Duration {
	return p.Delay + time.Duration(p.random.Float64()*float64(p.Jitter))
}

// Lossy returns a receiver that drops the given share of what r receives.
func Lossy(r Receiver, loss float64, seed uint64) Receiver {
	return lossy{r, newPath(Faults{Loss: loss, Seed: seed})}
}

type lossy struct {
	Receiver
	path *path
}

func (l lossy) Receive(b *Batch) error {
	for {
		err := l.Receiver.Receive(b)
		b.thin(l.path.drops)
		if b.Len() > 0 || err != nil {
			return err
		}
	}
}
