// Package doctor finds out why a host does not hear the sky, or why the sky sends nothing for it.
//
// Start at [Examine], which listens for a while. findings.go turns what it saw into advice, and [CheckReports]
// tests the way back to the tracker.
package doctor

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Config says what to listen for.
type Config struct {
	Group multicast.Group
	// SentTo is the group that the tracker sends to. It is set only if a gateway changes that group into Group.
	SentTo multicast.Group
	Key    ed25519.PublicKey // the tracker's; if it is nil, any beacon is accepted
	Iface  string            // the interface to listen on, or empty for all
	Time   time.Duration     // how long to listen
}

// observation is what was seen on one interface.
type observation struct {
	net.Interface
	dish.Signal
	err      error // why listening failed
	buffer   int   // the socket's receive buffer in bytes, or zero if there was no socket
	rpFilter int   // the setting in force: 0 is off, 1 is strict and 2 is loose
	largest  int   // the largest frame body that was heard, in bytes
}

// examination is what was seen on the whole host.
type examination struct {
	Config
	interfaces []*observation
	// These count the host's packets during the examination, whatever their group.
	filtered    int64 // dropped by rp_filter
	reassembled int64 // put together from IP fragments
}

// Examine listens on each interface with a socket of its own, and returns what it found.
func Examine(ctx context.Context, c Config) ([]Finding, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	h := host{interfaces: interfaces, kernel: kernel{os.DirFS("/proc")}, listen: multicast.Listen}
	return h.examine(ctx, c)
}

// host is the machine under examination. Tests make one up.
type host struct {
	interfaces []net.Interface
	kernel     kernel
	listen     func(iface string, group multicast.Group) (multicast.Receiver, error)
}

func (h host) examine(ctx context.Context, c Config) ([]Finding, error) {
	e := examination{Config: c}
	filteredBefore := h.kernel.filteredPackets()
	reassembledBefore := h.kernel.reassembledPackets()

	listening, cancel := context.WithTimeout(ctx, c.Time)
	defer cancel()
	var listeners sync.WaitGroup
	for _, ifi := range h.interfaces {
		named := c.Iface != ""
		if named && c.Iface != ifi.Name {
			continue
		}
		o := &observation{Interface: ifi, rpFilter: h.kernel.rpFilter(ifi.Name)}
		e.interfaces = append(e.interfaces, o)
		// An interface that the user names is tried even if it does not claim to carry multicast.
		if o.usable() || named && ifi.Flags&net.FlagUp != 0 {
			listeners.Go(func() { o.err = h.observe(listening, c, o) })
		}
	}
	listeners.Wait()

	e.filtered = h.kernel.filteredPackets() - filteredBefore
	e.reassembled = h.kernel.reassembledPackets() - reassembledBefore
	return e.findings(), ctx.Err()
}

// usable reports whether the interface is up and claims to carry multicast. Loopback does so without the flag.
func (o *observation) usable() bool {
	return o.Flags&net.FlagUp != 0 && o.Flags&(net.FlagMulticast|net.FlagLoopback) != 0
}

// observe listens on o's interface until ctx ends, and records in o what it heard.
func (h host) observe(ctx context.Context, c Config, o *observation) error {
	socket, err := h.listen(o.Name, c.Group)
	if err != nil {
		return err
	}
	o.buffer = socket.Status().Buffer

	beam := dish.Beam{
		Receiver:   socket,
		Key:        c.Key,
		Group:      cmp.Or(c.SentTo, c.Group),
		Unverified: c.Key == nil,
		Log:        slog.New(slog.DiscardHandler),
	}
	tuner := dish.NewTuner(beam, func(_ time.Time, f wire.Frame) error {
		o.largest = max(o.largest, len(f.Body))
		return nil
	})
	err = tuner.Run(ctx)
	o.Signal = tuner.Signal()
	return err
}
