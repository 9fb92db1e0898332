package tracker

import (
	"context"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	// An empty swarm keeps its count of finished downloads for keepCounts.
	keepCounts = 24 * time.Hour
	// sweepStep is how many peers and swarms are looked at before others get the lock.
	sweepStep = 10_000
	// hugeSwarm is the peers that take some tens of megabytes.
	hugeSwarm = 1 << 18
)

func (t *Tracker) swarm(hash torrentfile.Hash) *swarm {
	s := t.swarms[hash]
	if s == nil {
		s = new(swarm)
		t.swarms[hash] = s
	}
	return s
}

// put makes a record's peer part of its swarm, at its position or as a new one. Every
// change comes this way: an announce's, another tracker's, and the stored log's.
func (t *Tracker) put(now time.Time, s *swarm, i int, r *store.Record) {
	if finished := i >= 0 && s.peers[i].Is(store.Finished); finished {
		r.Mark(store.Finished, true)
	} else if r.Is(store.Finished) && t.loaded {
		s.completed++
		t.dirtySwarms[r.InfoHash] = struct{}{}
	}
	if i >= 0 {
		t.count(r.InfoHash, &s.peers[i], -1)
	}
	t.count(r.InfoHash, &r.Peer, +1)
	room := cap(s.peers)
	t.recountTwins(s, func() { s.set(i, &r.Peer) })
	if room > hugeSwarm && cap(s.peers) > room {
		t.outgrow()
	}
	if s.publication != nil {
		t.announced(now, s.publication, r)
	}
}

// recountTwins makes a change to a swarm, and keeps the tracker's count of twins in step.
func (t *Tracker) recountTwins(s *swarm, change func()) {
	t.twins -= s.surplus().peers
	change()
	t.twins += s.surplus().peers
}

// outgrow has the array that a huge swarm has left returned to the system. It is too small to be used again,
// and would stay resident.
func (t *Tracker) outgrow() {
	if t.loaded {
		chans.Offer(t.outgrown, struct{}{})
	} else { // nothing runs yet, and nobody waits for the lock
		debug.FreeOSMemory()
	}
}

func (t *Tracker) freeOutgrown(ctx context.Context) {
	for {
		if _, ok := chans.Receive(ctx, t.outgrown); !ok {
			return
		}
		debug.FreeOSMemory()
	}
}

func (t *Tracker) count(hash torrentfile.Hash, p *store.Peer, n int) {
	t.peers += n
	t.peersAt.Add(p.Addr(store.V4).Addr(), int32(n))
	t.peersAt.Add(p.Addr(store.V6).Addr(), int32(n))
	if p.Is(store.Dish) {
		t.dishes[hash] += n
		if t.dishes[hash] == 0 {
			delete(t.dishes, hash)
		}
	}
}

func (t *Tracker) remove(now time.Time, hash torrentfile.Hash, s *swarm, i int) {
	p := s.peers[i]
	if s.publication != nil {
		t.depart(now, s.publication, &p)
	}
	t.count(hash, &p, -1)
	t.recountTwins(s, func() { s.delete(i) })
	if len(s.peers) == 0 {
		s.emptied = uint32(now.Unix())
		t.prune(now, hash, s)
	}
}

// prune forgets a swarm that nothing keeps alive. Counts give way to new swarms when room is short.
func (t *Tracker) prune(now time.Time, hash torrentfile.Hash, s *swarm) {
	roomy := t.config.Limits.Swarms == 0 || len(t.swarms) < t.config.Limits.Swarms/2
	if len(s.peers) > 0 || s.publication != nil || s.completed > 0 && roomy && now.Sub(time.Unix(int64(s.emptied), 0)) < keepCounts {
		return
	}
	delete(t.swarms, hash)
	if s.completed > 0 {
		t.dirtySwarms[hash] = struct{}{}
	}
}

// eachSwarm calls visit under the lock, which it lets go of now and then, and calls pause without it.
func (t *Tracker) eachSwarm(visit func(torrentfile.Hash, *swarm), pause func() (more bool)) {
	t.mu.Lock()
	work := 0
	for hash, s := range t.swarms {
		work += 1 + len(s.peers)
		visit(hash, s)
		if work > sweepStep {
			t.mu.Unlock()
			work = 0
			if !pause() {
				return
			}
			t.mu.Lock()
		}
	}
	t.mu.Unlock()
	pause()
}

// sweep removes the peers that have expired or may no longer be here.
func (t *Tracker) sweep(now time.Time) {
	// A peer from the future was seen before the clock was set back. If it is alive it will announce again.
	oldest := now.Add(-t.lifetime())
	newest := now.Add(t.lifetime())
	t.eachSwarm(func(hash torrentfile.Hash, s *swarm) {
		allowed := t.allows(hash, s)
		for i := len(s.peers) - 1; i >= 0; i-- {
			p := &s.peers[i]
			if !allowed || p.Seen().Before(oldest) || p.Seen().After(newest) || t.revoked(p) {
				t.remove(now, hash, s, i)
				continue
			}
			for _, f := range []store.Family{store.V4, store.V6} {
				if addr := p.Addr(f); addr.IsValid() && p.SeenIn(f).Add(time.Second).Before(oldest) {
					t.peersAt.Add(addr.Addr(), -1)
					rest := *p
					rest.Forget(f)
					t.recountTwins(s, func() { s.set(i, &rest) })
				}
			}
		}
		t.prune(now, hash, s)
	}, func() bool {
		runtime.Gosched()
		return true
	})
}
