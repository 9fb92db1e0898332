package lab

import (
	"errors"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

// NoDishes as Topology.Dishes leaves every host on the ground alone.
const NoDishes = -1

// maxHosts stays under the 1024 ports of a Linux bridge.
const maxHosts = 1000

// A Topology describes a Network. Rates count Ethernet and IP headers, and a zero rate is unshaped.
type Topology struct {
	Hosts  int // not counting the origin
	Dishes int // the first so many hosts hear the sky; zero for all of them

	SkyRate    units.Rate
	OriginRate units.Rate // the origin's ground link, each way
	HostRate   units.Rate // a host's ground link, each way

	Loss     float64         // the share of the sky's frames that a dish misses, drawn for each dish alone
	HostLoss map[int]float64 // replaces Loss for the hosts at these indexes
	Bursts   Bursts          // on top of Loss
	Delay    time.Duration   // from the origin to a dish
	Stormy   bool            // the sky can be given a Weather
	MTU      int             // of the sky; zero for 1500

	// Stations each send a sky of their own, which the hosts are under in turn, in place of the origin's.
	Stations int
	OneWay   bool // the hosts have no ground

	Disk units.Size // of each host, the origin too; zero to share the caller's

	Proxied bool // the hosts' TCP connections pass through a proxy that counts their Talk
	Systems int  // the autonomous systems that the hosts are spread over; zero for one
}

// Bursts is a repeating fade: every dish hears Pass frames, then misses Drop.
type Bursts struct{ Pass, Drop int }

func (t Topology) hasDish(host int) bool { return t.Dishes == 0 || host < t.Dishes }

func (t Topology) lossAt(host int) float64 {
	if loss, ok := t.HostLoss[host]; ok {
		return loss
	}
	return t.Loss
}

func (t Topology) validate() error {
	if t.Hosts < 1 || t.Hosts > maxHosts {
		return fmt.Errorf("%d hosts: want 1 to %d", t.Hosts, maxHosts)
	}
	for host := range t.Hosts {
		if loss := t.lossAt(host); !isShare(loss) {
			return fmt.Errorf("a loss of %g%%: want 0 to 100%%", loss*100)
		}
	}
	if t.Bursts.Pass < 0 || t.Bursts.Drop < 0 || t.Delay < 0 {
		return errors.New("bursts and delay cannot be negative")
	}
	return nil
}

func isShare(x float64) bool { return x >= 0 && x <= 1 }
