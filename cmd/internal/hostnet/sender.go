package hostnet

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

var errNoInterface = errors.New("it has no interface to send on yet")

// Sender sends a beam. It opens its socket once the interface exists, and if no interface was named, it moves to the
// one that has the host's address. Fill in the fields, try Dial, and then call Follow.
type Sender struct {
	multicast.Outlet
	Group multicast.Group
	Own   *Address
	Log   *slog.Logger
	// MTU is what the beam is planned for.
	MTU int
	// TooNarrow is called in place of moving to an interface with a smaller MTU. The Sender then follows no more.
	TooNarrow func(error)

	current   atomic.Pointer[openSocket]
	stop      context.CancelFunc
	following sync.WaitGroup
}

// openSocket is a sender with the name of its interface.
type openSocket struct {
	multicast.Sender
	iface string
}

// NarrowError reports an interface that cannot carry a beam's frames.
type NarrowError struct {
	iface     net.Interface
	wantedMTU int
}

func (e NarrowError) Error() string {
	return fmt.Sprintf("%s has an MTU of %d, and the beam is planned for %d", e.iface.Name, e.iface.MTU, e.wantedMTU)
}

// Wanted returns the interface that the beam should now leave by.
func (s *Sender) Wanted() (net.Interface, error) {
	switch {
	case s.Interface != "":
		return multicast.Interface(s.Interface)
	case s.Group.Source.IsValid():
		return multicast.InterfaceOf(s.Group.Source)
	}
	return multicast.InterfaceOf(s.Own.Get())
}

// Dial opens a socket on the wanted interface, unless there is one.
func (s *Sender) Dial() error {
	ifi, err := s.Wanted()
	if err != nil {
		return err
	}
	old := s.current.Load()
	if old != nil && old.iface == ifi.Name {
		return nil
	}
	if ifi.MTU < s.MTU {
		return NarrowError{iface: ifi, wantedMTU: s.MTU}
	}
	named := s.Outlet
	named.Interface = ifi.Name
	sender, err := multicast.Dial(named, s.Group)
	if err != nil {
		return err
	}
	s.current.Store(&openSocket{Sender: sender, iface: ifi.Name})
	if old != nil {
		old.Close()
	}
	s.Log.Info("ready to broadcast", "interface", ifi.Name, "mtu", s.MTU)
	return nil
}

// Follow keeps the Sender on the wanted interface until it is closed.
func (s *Sender) Follow() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.following.Go(func() {
		lastLogged := ""
		// A socket on a named interface needs no following once it is open: it finds that interface again by itself.
		for s.Interface == "" || s.current.Load() == nil {
			if _, ok := chans.Receive(ctx, time.After(RetryInterval)); !ok {
				return
			}
			err := s.Dial()
			if errors.As(err, new(NarrowError)) {
				s.TooNarrow(err)
				return
			}
			if err != nil && !IsLate(err) && err.Error() != lastLogged {
				lastLogged = err.Error()
				s.Log.Error("the beam's socket cannot be opened; trying again", "error", err)
			}
		}
	})
}

// Send fails while there is no interface yet.
func (s *Sender) Send(datagrams [][]byte) (int, error) {
	current := s.current.Load()
	if current == nil {
		return 0, errNoInterface
	}
	return current.Send(datagrams)
}

// Close ends the following, and closes the socket. Follow must have been called.
func (s *Sender) Close() error {
	s.stop()
	s.following.Wait()
	if current := s.current.Load(); current != nil {
		return current.Close()
	}
	return nil
}
