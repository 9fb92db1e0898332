// Package doctor finds out why a host does not hear the sky, or is sent nothing by it.
package doctor

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Config says what to listen for.
type Config struct {
	Group multicast.Group
	// SentTo is the group that the tracker sends to, if a gateway has changed that into Group.
	SentTo multicast.Group
	Key    ed25519.PublicKey // nil takes any beacon
	Iface  string            // empty for all
	Time   time.Duration
}

// observation is what one interface showed.
type observation struct {
	net.Interface
	err      error
	buffer   int
	rpFilter int
	dish.Signal
	largest int // of the frames that were heard
}

// examination is all that was seen.
type examination struct {
	Config
	interfaces []*observation
	// These are the host's counters, over the time.
	filtered, reassembled int64
}

// Examine listens on each interface alone, and returns what it found.
func Examine(ctx context.Context, c Config) ([]Finding, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	e := examination{Config: c, filtered: -counter("netstat", "TcpExt", "IPReversePathFilter"), reassembled: -counter("snmp", "Ip", "ReasmOKs")}
	listening, cancel := context.WithTimeout(ctx, c.Time)
	defer cancel()
	var listeners sync.WaitGroup
	for _, ifi := range all {
		if c.Iface == "" || c.Iface == ifi.Name {
			o := &observation{Interface: ifi, rpFilter: max(rpFilter("all"), rpFilter(ifi.Name))}
			e.interfaces = append(e.interfaces, o)
			if o.usable() || c.Iface != "" && ifi.Flags&net.FlagUp != 0 {
				listeners.Go(func() { o.err = o.listen(listening, c) })
			}
		}
	}
	listeners.Wait()
	e.filtered += counter("netstat", "TcpExt", "IPReversePathFilter")
	e.reassembled += counter("snmp", "Ip", "ReasmOKs")
	return e.findings(), ctx.Err()
}

func (o *observation) usable() bool {
	return o.Flags&net.FlagUp != 0 && o.Flags&(net.FlagMulticast|net.FlagLoopback) != 0
}

func (o *observation) listen(ctx context.Context, c Config) error {
	socket, err := multicast.Listen(o.Name, c.Group)
	if err != nil {
		return err
	}
	o.buffer = socket.Status().Buffer
	beam := dish.Beam{Receiver: socket, Key: c.Key, Unverified: c.Key == nil, Log: slog.New(slog.DiscardHandler)}
	beam.Group = cmp.Or(c.SentTo, c.Group)
	tuner := dish.NewTuner(beam, func(_ time.Time, f wire.Frame) error {
		o.largest = max(o.largest, len(f.Body))
		return nil
	})
	err = tuner.Run(ctx)
	o.Signal = tuner.Signal()
	return err
}
