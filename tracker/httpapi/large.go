package httpapi

import (
	"errors"
	"net/netip"
	"sync"

	"github.com/sattorrent/sattorrent/tracker/access"
)

const (
	// A report of more than largeReport bytes is large. Only maxLarge of those are read at once, and only
	// maxLargeFromOne from one address, so that slow senders cannot hold much memory.
	largeReport     = 16 << 10
	maxLarge        = 128
	maxLargeFromOne = 16
)

var errBusy = errors.New("too many large reports at once; try again")

// largeReads counts the large reports that are being read. The zero value is ready to use.
type largeReads struct {
	mu    sync.Mutex
	total int
	from  map[netip.Addr]int
}

// read calls readBody, or returns errBusy if there is no room for a report of the given size. The size is negative if
// it is unknown.
func (l *largeReads) read(from netip.Addr, size int64, readBody func() ([]byte, error)) ([]byte, error) {
	if size >= 0 && size <= largeReport {
		return readBody()
	}
	network := access.Network(from)
	withinLimits := l.add(network, +1)
	defer l.add(network, -1)
	if !withinLimits {
		return nil, errBusy
	}
	return readBody()
}

// add changes the counts by n, and reports whether they are then within the limits.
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
