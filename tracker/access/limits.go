// Package access decides who may use a tracker: which torrents, and how much from
// one address. It imports only leaves.
package access

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// Addresses share these many counters, so memory is fixed however many there are.
	// A stranger cannot choose whom to share with, and the limits are far above one user's needs.
	tallySlots = 1 << 20
	rateSlots  = 1 << 18
	// burst is how many seconds of its rate an address may use at once.
	burst = 10 * time.Second
)

// Network returns what counts as one address: an IPv6 host has a whole /64.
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
	return &Tally{int32(limit), maphash.MakeSeed(), make([]atomic.Int32, tallySlots)}
}

// Full reports whether an address has reached the limit.
func (t *Tally) Full(addr netip.Addr) bool {
	return t != nil && t.counts[slot(t.seed, addr)%tallySlots].Load() >= t.limit
}

// Add changes an address's count, if it is valid.
func (t *Tally) Add(addr netip.Addr, n int32) {
	if t != nil && addr.IsValid() {
		t.counts[slot(t.seed, addr)%tallySlots].Add(n)
	}
}

// Throttle limits the rate of each address's requests. A nil one does not. It is safe for concurrent use.
type Throttle struct {
	gap   time.Duration
	seed  maphash.Seed
	start time.Time
	paid  []atomic.Int64 // until when, from the start, the requests so far would last at the rate
}

// NewThrottle returns a throttle of so many requests a second, which is nil for zero.
func NewThrottle(rate int) *Throttle {
	if rate == 0 {
		return nil
	}
	return &Throttle{time.Second / time.Duration(rate), maphash.MakeSeed(), time.Now(), make([]atomic.Int64, rateSlots)}
}

// Allow counts a request, unless it is one too many.
func (t *Throttle) Allow(now time.Time, addr netip.Addr) bool {
	if t == nil {
		return true
	}
	paid := &t.paid[slot(t.seed, addr)%rateSlots]
	elapsed := now.Sub(t.start)
	for {
		was := paid.Load()
		next := max(time.Duration(was), elapsed) + t.gap
		if next > elapsed+burst {
			return false
		}
		if paid.CompareAndSwap(was, int64(next)) {
			return true
		}
	}
}
