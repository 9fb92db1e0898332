package httpapi

import (
	"errors"
	"net/netip"
	"sync"

	"github.com/sattorrent/sattorrent/tracker/access"
)

const (
	// Only so many reports above largeReport are read at once, in all and from one
	// address, so that slow senders cannot hold much memory.
	largeReport     = 16 << 10
	maxLarge        = 128
	maxLargeFromOne = 16
)

var errBusy = errors.New("too many large reports at once; try again")

// largeReads counts those. The zero value is ready to use.
type largeReads struct {
	mu    sync.Mutex
	total int
	from  map[netip.Addr]int
}

// read calls do if there is room for a report of the given size, which is negative if unknown.
func (l *largeReads) read(from netip.Addr, size int64, do func() ([]byte, error)) ([]byte, error) {
	if size >= 0 && size <= largeReport {
		return do()
	}
	defer l.add(access.Network(from), -1)
	if !l.add(access.Network(from), +1) {
		return nil, errBusy
	}
	return do()
}

func (l *largeReads) add(network netip.Addr, n int) (room bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.from == nil {
		l.from = map[netip.Addr]int{}
	}
	l.total += n
	l.from[network] += n
	if l.from[network] == 0 {
		delete(l.from, network)
	}
	return l.total <= maxLarge && l.from[network] <= maxLargeFromOne
}
