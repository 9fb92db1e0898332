// Package access decides who may use a tracker. [List] is the torrents that may be tracked, [Tally] and [Throttle]
// limit each address, and [Proxies] finds a client's address behind a proxy. Each can be read alone. It imports only
// leaves.
package access

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// Addresses are hashed onto a fixed number of counters, so memory does not grow with them. Two may share a counter,
	// which does little harm: the hash's seed is secret, and the limits are far above one user's needs.
	tallySlots = 1 << 20
	rateSlots  = 1 << 18
	// burst is how many seconds' worth of requests an address may make at once.
	burst = 10 * time.Second
)

// Network returns the address under which limits are counted. For IPv6 that is the /64, since one host may have all of
// it.
func Network(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return addr
	}
	prefix, _ := addr.Prefix(64) // only the zero address has none
	return prefix.Addr()
}

func slot(seed maphash.Seed, addr netip.Addr) uint64 {
	return maphash.Comparable(seed, Network(addr).As16())
}

// Tally counts something for each address, up to a limit. A nil one has no limit. It is safe for concurrent use.
type Tally struct {
	limit  int32
	seed   maphash.Seed
	counts []atomic.Int32
}

// NewTally returns a tally, which is nil for a limit of zero.
func NewTally(limit int) *Tally {
	if limit == 0 {
		return nil
	}
	return &Tally{limit: int32(limit), seed: maphash.MakeSeed(), counts: make([]atomic.Int32, tallySlots)}
}

// Full reports whether an address has reached the limit.
func (t *Tally) Full(addr netip.Addr) bool {
	return t != nil && t.counts[slot(t.seed, addr)%tallySlots].Load() >= t.limit
}

// Add adds n to an address's count. It ignores the zero address.
func (t *Tally) Add(addr netip.Addr, n int32) {
	if t != nil && addr.IsValid() {
		t.counts[slot(t.seed, addr)%tallySlots].Add(n)
	}
}

// Throttle limits the rate of each address's requests. A nil one allows all. It is safe for concurrent use.
type Throttle struct {
	gap   time.Duration // between requests, at the allowed rate
	seed  maphash.Seed
	start time.Time
	// busyUntil holds, for each slot, when its requests so far would end if they were spread out at the allowed rate.
	// It is a duration since start.
	busyUntil []atomic.Int64
}

// NewThrottle returns a throttle that allows rate requests a second, or nil if rate is zero.
func NewThrottle(rate int) *Throttle {
	if rate == 0 {
		return nil
	}
	return &Throttle{
		gap:       time.Second / time.Duration(rate),
		seed:      maphash.MakeSeed(),
		start:     time.Now(),
		busyUntil: make([]atomic.Int64, rateSlots),
	}
}

// Allow reports whether an address may make a request now, and counts the request if so.
func (t *Throttle) Allow(now time.Time, addr netip.Addr) bool {
	if t == nil {
		return true
	}
	busyUntil := &t.busyUntil[slot(t.seed, addr)%rateSlots]
	elapsed := now.Sub(t.start)
	for {
		was := busyUntil.Load()
		next := max(time.Duration(was), elapsed) + t.gap
		if next > elapsed+burst {
			return false
		}
		if busyUntil.CompareAndSwap(was, int64(next)) {
			return true
		}
	}
}
