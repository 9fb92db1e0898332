package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
)

var errNoOutlet = errors.New("it has no interface to send on yet")

// outlet is a beam's sender. It opens its socket once the interface exists, and if no interface
// was named, it moves to the one that has the host's address.
type outlet struct {
	multicast.Outlet
	group multicast.Group
	own   *hostAddress
	log   *slog.Logger
	// mtu is what the beam is planned for. tooNarrow is called in place of moving to an interface with less.
	mtu       int
	tooNarrow func(error)

	current   atomic.Pointer[openSocket]
	stop      context.CancelFunc
	following sync.WaitGroup
}

// openSocket is a sender with the name of its interface.
type openSocket struct {
	multicast.Sender
	iface string
}

// narrowError reports an interface that cannot carry a beam's frames.
type narrowError struct {
	iface     net.Interface
	wantedMTU int
}

func (e narrowError) Error() string {
	return fmt.Sprintf("%s has an MTU of %d, and the beam is planned for %d", e.iface.Name, e.iface.MTU, e.wantedMTU)
}

// wanted returns the interface that the beam should now leave by.
func (o *outlet) wanted() (net.Interface, error) {
	switch {
	case o.Interface != "":
		return multicast.Interface(o.Interface)
	case o.group.Source.IsValid():
		return multicast.InterfaceOf(o.group.Source)
	}
	return multicast.InterfaceOf(o.own.get())
}

// dial opens a socket on the wanted interface, unless there is one.
func (o *outlet) dial() error {
	ifi, err := o.wanted()
	if err != nil {
		return err
	}
	old := o.current.Load()
	if old != nil && old.iface == ifi.Name {
		return nil
	}
	if ifi.MTU < o.mtu {
		return narrowError{iface: ifi, wantedMTU: o.mtu}
	}
	named := o.Outlet
	named.Interface = ifi.Name
	sender, err := multicast.Dial(named, o.group)
	if err != nil {
		return err
	}
	o.current.Store(&openSocket{Sender: sender, iface: ifi.Name})
	if old != nil {
		old.Close()
	}
	o.log.Info("ready to broadcast", "interface", ifi.Name, "mtu", o.mtu)
	return nil
}

// follow keeps the outlet on the wanted interface until it is closed.
func (o *outlet) follow() {
	ctx, stop := context.WithCancel(context.Background())
	o.stop = stop
	o.following.Go(func() {
		lastLogged := ""
		// A socket on a named interface needs no following once it is open: it finds that interface again by itself.
		for o.Interface == "" || o.current.Load() == nil {
			if _, ok := chans.Receive(ctx, time.After(lateInterval)); !ok {
				return
			}
			err := o.dial()
			if errorOfType[narrowError](err) {
				o.tooNarrow(err)
				return
			}
			if err != nil && !isLate(err) && err.Error() != lastLogged {
				lastLogged = err.Error()
				o.log.Error("the beam's socket cannot be opened; trying again", "error", err)
			}
		}
	})
}

func (o *outlet) Send(datagrams [][]byte) (int, error) {
	current := o.current.Load()
	if current == nil {
		return 0, errNoOutlet
	}
	return current.Send(datagrams)
}

func (o *outlet) Close() error {
	o.stop()
	o.following.Wait()
	if current := o.current.Load(); current != nil {
		return current.Close()
	}
	return nil
}
