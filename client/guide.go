package client

import (
	"context"
	"math"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
)

// guidedHold is how long a peer has for a block before another is asked.
const guidedHold = 2500 * time.Millisecond

// Outlook is what a guide goes by.
type Outlook struct {
	Now            time.Time
	Have, Promised bitfield.Bitfield
	// Holders counts the peers that have each piece: in the whole swarm if the sky tells of that.
	Holders func() []int32
	// These are in bytes a second, of late.
	SkyRate, GroundRate float64
}

// Guide returns the pieces that the ground is to bring now, the most urgent first, and where playback stands.
// It is called often, from one goroutine.
type Guide func(Outlook) ([]int, announce.Viewing)

// Redirect has the guide asked again at once.
func (d *Download) Redirect() { chans.Offer(d.met, struct{}{}) }

// Await waits until a piece is verified.
func (d *Download) Await(ctx context.Context, piece int) error {
	for {
		d.mu.Lock()
		if d.arrival == nil {
			d.arrival = make(chan struct{})
		}
		arrival := d.arrival
		d.mu.Unlock()
		if d.store.Has(piece) {
			return nil
		}
		if _, ok := chans.Receive(ctx, arrival); !ok {
			return ctx.Err()
		}
	}
}

// meter is the rate at which a count has lately grown.
type meter struct {
	count int64
	rate  float64
	at    time.Time
}

func (m *meter) read(now time.Time, count int64) float64 {
	const memory = 2 // seconds
	m.rate = m.rate*math.Exp(-now.Sub(m.at).Seconds()/memory) + float64(count-m.count)/memory
	m.count = count
	m.at = now
	return m.rate
}

// guided is the fetch loop's dealings with a guide.
type guided struct {
	skyPace, groundPace meter
	urgencies           map[int]swarm.Priority
}

// consult returns the pieces that the guide names.
func (f *fetch) consult(now time.Time, promised bitfield.Bitfield) bitfield.Bitfield {
	order, viewing := f.config.Guide(Outlook{
		Now: now, Have: f.store.Have(), Promised: promised,
		SkyRate: f.skyPace.read(now, f.fromSky.Load()), GroundRate: f.groundPace.read(now, f.swarm.Received()+f.web.Received()),
		Holders: func() []int32 {
			if holders := f.gossip.Holders(); holders != nil {
				return holders
			}
			return f.swarm.Holders()
		},
	})
	f.viewing.Store(&viewing)
	f.urgencies = make(map[int]swarm.Priority, len(order))
	named := bitfield.New(f.all.Len())
	for i, piece := range order {
		if !named.Has(piece) && f.store.Wanted().Has(piece) && f.config.Mode != SkyOnly {
			named.Set(piece)
			f.urgencies[piece] = swarm.Priority(max(int(swarm.Wanted), math.MaxUint8-i))
		}
	}
	return named
}
