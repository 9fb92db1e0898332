package multicast

import (
	"math/rand/v2"
	"time"
)

// Faults describes the loss and delay that one receiver of a simulated channel suffers.
type Faults struct {
	Loss float64 // the probability that a datagram is dropped
	// Pass and Drop make bursts of loss: Pass datagrams arrive, then Drop datagrams are lost, and so on.
	Pass, Drop int
	Delay      time.Duration // added to every datagram
	Jitter     time.Duration // the most random delay that is added as well, which reorders datagrams
	Seed       uint64        // of the random choices
}

// faultyPath applies Faults to one datagram after another.
type faultyPath struct {
	Faults
	random *rand.Rand
	seen   int
}

func newFaultyPath(f Faults) *faultyPath {
	return &faultyPath{Faults: f, random: rand.New(rand.NewPCG(f.Seed, 0))}
}

// drops decides whether the next datagram is lost.
func (p *faultyPath) drops() bool {
	inBurst := p.Drop > 0 && p.seen%(p.Pass+p.Drop) >= p.Pass
	p.seen++
	return inBurst || p.random.Float64() < p.Loss
}

// delay chooses the delay of the next datagram.
func (p *faultyPath) delay() time.Duration {
	return p.Delay + time.Duration(p.random.Float64()*float64(p.Jitter))
}

// Lossy returns a receiver that drops the given share of what r receives.
func Lossy(r Receiver, loss float64, seed uint64) Receiver {
	return lossy{r, newFaultyPath(Faults{Loss: loss, Seed: seed})}
}

type lossy struct {
	Receiver
	path *faultyPath
}

func (l lossy) Receive(b *Batch) error {
	for {
		err := l.Receiver.Receive(b)
		b.removeIf(l.path.drops)
		if b.Len() > 0 || err != nil {
			return err
		}
	}
}
