package lab

import (
	"errors"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

// NoDishes is the value of Topology.Dishes for a network in which no host hears the sky.
const NoDishes = -1

// maxHosts stays under the 1024 ports of a Linux bridge.
const maxHosts = 1000

// A Topology describes a Network. Rates count Ethernet and IP headers, and a zero rate is unshaped.
type Topology struct {
	Hosts  int // not counting the origin
	Dishes int // how many hosts hear the sky, from the first one on; zero for all of them

	SkyRate    units.Rate
	OriginRate units.Rate // the origin's ground link, each way
	HostRate   units.Rate // a host's ground link, each way

	Loss       float64         // the share of the sky's frames that a dish misses, drawn for each dish alone
	HostLoss   map[int]float64 // replaces Loss for the hosts at these indexes
	Bursts     Bursts          // on top of Loss
	Delay      time.Duration   // from the origin to a dish
	Impairable bool            // Network.SetImpairment may be used
	MTU        int             // of the sky; zero for 1500

	// Stations is the number of uplinks that each send a sky of their own, in place of the origin's. The hosts are
	// assigned to them in turn.
	Stations int
	OneWay   bool // the hosts have no ground

	Disk units.Size // the size of each host's disk, the origin's too; zero to use the caller's file system

	Proxied bool // the hosts' TCP connections pass through a proxy that counts their Traffic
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
