package exchange

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// maxWatched bounds the neighbours whose unfinished generations we follow,
	// and with that the talk in a swarm.
	maxWatched = 6
	// Each rotation, the one that has helped the least lately gives way to another.
	rotation      = time.Second
	offerInterval = 150 * time.Millisecond
)

// watch asks some neighbours to tell us their ranks, while recoding could help.
func (x *Exchange) watch(now time.Time) {
	needed := slices.ContainsFunc(x.tasks, func(t *task) bool { return t.fresh || t.holders == 0 })
	var watched, others []*peer
	for _, p := range x.peers {
		suits := needed && x.asks(now, p) && !x.record(p).noRecoding && !p.seed
		switch {
		case !suits:
			p.setWatched(now, false)
		case p.watched:
			watched = append(watched, p)
		default:
			others = append(others, p)
		}
	}
	room := maxWatched - len(watched)
	if room == 0 && len(others) > 0 && now.Sub(x.rotated) >= rotation {
		slices.MinFunc(watched, func(a, b *peer) int { return a.useful.Compare(b.useful) }).setWatched(now, false)
		x.rotated = now
		room = 1
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for ; room > 0 && len(others) > 0; room-- {
		// Near peers come first, but one distant one brings what none of them has.
		near := slices.ContainsFunc(watched, func(p *peer) bool { return p.watched && !p.link.Near() })
		i := max(0, slices.IndexFunc(others, func(p *peer) bool { return p.link.Near() == near }))
		others[i].setWatched(now, true)
		watched = append(watched, others[i])
		others = slices.Delete(others, i, i+1)
	}
}

func (p *peer) setWatched(now time.Time, watched bool) {
	if p.watched != watched {
		p.watched = watched
		p.useful = now
		clear(p.offers)
		p.post(watchMessage(watched))
	}
}

// offer tells those who watch us how our ranks have changed.
func (x *Exchange) offer(now time.Time, unfinished []assembly.Unfinished) {
	if now.Sub(x.offeredAt) < offerInterval {
		return
	}
	ranks := map[generation.Key]int{}
	for key, g := range x.finished {
		ranks[key] = g.K()
		// It is offered once more, so that no gap is left before its haves.
		if x.holds(g) || len(x.finished) > maxOffers/2 {
			delete(x.finished, key)
		}
	}
	for _, u := range unfinished[max(0, len(unfinished)-maxOffers/2):] {
		ranks[u.Key] = u.K() - u.Deficit
	}
	changes := maps.Clone(ranks)
	for key, rank := range x.offered {
		changes[key] = ranks[key]
		if ranks[key] == rank {
			delete(changes, key)
		}
	}
	x.offered = ranks
	x.offeredAt = now
	for _, p := range x.peers {
		if p.watching && len(changes) > 0 {
			p.post(offerMessage(changes))
		}
	}
}

func (p *peer) takeOffer(now time.Time, c *cursor.Cursor) error {
	ranks, err := parseOffer(c)
	if err != nil || !p.watched {
		return err
	}
	for key, rank := range ranks {
		delete(p.offers, key)
		if rank > 0 && len(p.offers) < 2*maxOffers {
			p.offers[key] = rank
		}
	}
	p.x.ask(now)
	return nil
}
