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
	// and with that the number of OFFER messages in a swarm.
	maxWatched = 6
	// Each rotation, the one that has helped the least lately gives way to another.
	rotation      = time.Second
	offerInterval = 150 * time.Millisecond
)

// watchLocked asks some neighbours to tell us their ranks, while recoding could help.
func (x *Exchange) watchLocked(now time.Time) {
	needed := slices.ContainsFunc(x.tasks, func(t *task) bool { return t.forGround || t.holders == 0 })
	var watched, others []*peer
	for _, p := range x.peers {
		suits := needed && x.mayAskLocked(now, p) && !x.recordLocked(p).noRecoding && !p.seed
		switch {
		case !suits:
			p.setWatchedLocked(now, false)
		case p.watched:
			watched = append(watched, p)
		default:
			others = append(others, p)
		}
	}
	room := maxWatched - len(watched)
	if room == 0 && len(others) > 0 && now.Sub(x.rotated) >= rotation {
		leastHelpful := slices.MinFunc(watched, func(a, b *peer) int { return a.lastUseful.Compare(b.lastUseful) })
		leastHelpful.setWatchedLocked(now, false)
		x.rotated = now
		room = 1
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for range min(room, len(others)) {
		// Near peers come first, but one distant one brings what none of them has.
		wantNear := slices.ContainsFunc(watched, func(p *peer) bool { return p.watched && !p.link.Near() })
		i := max(0, slices.IndexFunc(others, func(p *peer) bool { return p.link.Near() == wantNear }))
		others[i].setWatchedLocked(now, true)
		watched = append(watched, others[i])
		others = slices.Delete(others, i, i+1)
	}
}

func (p *peer) setWatchedLocked(now time.Time, watched bool) {
	if p.watched != watched {
		p.watched = watched
		p.lastUseful = now
		clear(p.offers)
		p.postLocked(watchMessage(watched))
	}
}

// offerLocked tells those who watch us how our ranks have changed.
func (x *Exchange) offerLocked(now time.Time, unfinished []assembly.Unfinished) {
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
			p.postLocked(offerMessage(changes))
		}
	}
}

// receiveOfferLocked records the ranks of a peer that we watch, and asks it for what it can give.
func (p *peer) receiveOfferLocked(now time.Time, c *cursor.Cursor) error {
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
	p.x.askLocked(now)
	return nil
}
