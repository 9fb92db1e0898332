package doctor

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
)

// Verdict is how much a finding matters.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning"
	Problem Verdict = "problem"
)

// Finding is the result of one check.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Text    string  `json:"text"`
	Remedy  string  `json:"remedy,omitempty"`
}

const (
	usualMTU = 1500
	// Loss is worth a word past someLoss, and past mostLoss leaves little of the sky.
	someLoss = 0.05
	mostLoss = 0.5
)

func (e examination) findings() (all []Finding) {
	var best *observation
	for _, o := range e.interfaces {
		all = append(all, o.membership())
		if best == nil || o.Counts.Frames > best.Counts.Frames || best.buffer == 0 && o.buffer > 0 {
			best = o
		}
	}
	if best == nil {
		return []Finding{{"interface", Problem, "this host has no network interface", "bring the dish's interface up"}}
	}
	heard := best.Counts.Frames > 0
	all = append(all, e.filter(heard), best.receiveBuffer(), e.beacons(best))
	if heard {
		all = append(all, e.mtu(best), best.loss())
	}
	return slices.DeleteFunc(all, func(f Finding) bool { return f.Check == "" })
}

func (o *observation) membership() Finding {
	switch {
	case o.Flags&net.FlagUp == 0:
		remedy := "if it is the dish: ip link set " + escape.ShellWord(o.Name) + " up"
		return Finding{"interface", Warning, o.Name + " is down", remedy}
	case o.err != nil:
		return Finding{"interface", Warning, fmt.Sprintf("%s: %v", o.Name, o.err), "if it is the dish, give it an address, or raise net.ipv4.igmp_max_memberships"}
	case !o.usable() && o.Counts.Frames == 0:
		remedy := "if it is the dish: ip link set " + escape.ShellWord(o.Name) + " multicast on"
		return Finding{"interface", Warning, o.Name + " does not say that it carries multicast", remedy}
	}
	return Finding{"interface", OK, fmt.Sprintf("%s (MTU %d) has joined the group, and took %d frames", o.Name, o.MTU, o.Counts.Frames), ""}
}

func (e examination) filter(heard bool) Finding {
	var names, settings []string
	strict := false
	for _, o := range e.interfaces {
		if o.rpFilter > 0 && o.Flags&net.FlagLoopback == 0 {
			names = append(names, o.Name)
			strict = strict || o.rpFilter == 1
			setting := "net.ipv4.conf." + strings.ReplaceAll(o.Name, ".", "/") + ".rp_filter=0"
			settings = append(settings, escape.ShellWord(setting))
		}
	}
	on := strings.Join(names, ", ")
	remedy := "sysctl -w net.ipv4.conf.all.rp_filter=0 " + strings.Join(settings, " ") +
		" # of the interfaces, only the dish needs it"
	switch {
	case !e.Group.Addr().Is4():
		return Finding{}
	case heard || len(names) == 0:
		return Finding{"rp_filter", OK, "rp_filter is not in the way", ""}
	case e.filtered > 0:
		return Finding{"rp_filter", Problem, fmt.Sprintf("rp_filter is on for %s, and dropped %d packets meanwhile", on, e.filtered), remedy}
	case strict:
		return Finding{"rp_filter", Warning, "rp_filter is strict on " + on + ", which drops what a dish hears unless the route to the uplink leads out through it", remedy}
	}
	return Finding{"rp_filter", Warning, "rp_filter is loose on " + on + ", which drops what a dish hears unless there is some route to the uplink", remedy}
}

func (o *observation) receiveBuffer() Finding {
	text := fmt.Sprint("the receive buffer has ", units.Size(o.buffer))
	switch {
	case o.buffer == 0:
		return Finding{}
	case o.buffer < multicast.AmpleBuffer:
		return Finding{"buffer", Warning, text + ", which a fast beam may overflow", fmt.Sprint("sysctl -w net.core.rmem_max=", multicast.WantedBuffer)}
	case o.Counts.KernelDrops > 0:
		return Finding{"buffer", Warning, fmt.Sprintf("%s, and overflowed by %d packets", text, o.Counts.KernelDrops), "this host is too busy or too slow for the beam's rate"}
	}
	return Finding{"buffer", OK, text, ""}
}

// OtherBeam says why a site that listens on a group refuses the beacons of another, and what to do.
func OtherBeam(listening multicast.Group, named netip.AddrPort) (text, remedy string) {
	text = fmt.Sprintf("the beacons on %s are of the beam that the tracker sends to %s", listening, named)
	remedy = "if a gateway changes the group on the way, give 'receive' and 'doctor' --sent-to " +
		escape.ShellWord(named.String()) + "; if none does, someone is replaying that beam here"
	return text, remedy
}

func (e examination) beacons(best *observation) Finding {
	var forged, other uint64
	var otherBeam netip.AddrPort
	for _, o := range e.interfaces {
		otherBeam = cmp.Or(otherBeam, o.OtherBeam)
		forged += o.Counts.Forged
		other = other + o.Counts.Foreign + o.Counts.Damaged + o.Counts.Unknown
	}
	switch {
	case best.Counts.Frames > 0 && e.Key == nil:
		return Finding{"beacons", OK, fmt.Sprintf("%s hears a beam of %v; give a torrent or --key to check whose it is", best.Name, best.Rate), ""}
	case best.Counts.Frames > 0:
		return Finding{"beacons", OK, fmt.Sprintf("%s hears a beam of %v, signed with the right key", best.Name, best.Rate), ""}
	case otherBeam.IsValid():
		text, remedy := OtherBeam(e.Group, otherBeam)
		return Finding{"beacons", Problem, text, remedy}
	case forged > 0:
		return Finding{"key", Problem, fmt.Sprintf("%d frames are signed with another key", forged), "'sattorrent key' on the tracker's host prints the right one; or another tracker uses this group"}
	case other > 0:
		return Finding{"beacons", Problem, fmt.Sprintf("%d packets came on %s, but none is a beacon that this release knows", other, e.Group), "check --group, and that the tracker is not of a later release"}
	}
	return Finding{"beacons", Problem, fmt.Sprintf("nothing came on %s in %v", e.Group, e.Time), fmt.Sprintf(
		"check that the tracker is broadcasting to this group, with a --ttl that crosses any routers; that the firewall lets in UDP port %d; and that a snooping switch has a querier", e.Group.Port())}
}

func (e examination) mtu(o *observation) Finding {
	remedy := fmt.Sprintf("raise it, or have the operator set --mtu %d", o.MTU)
	switch {
	case o.Loss > mostLoss && o.largest < o.MTU/2:
		return Finding{"mtu", Problem, fmt.Sprintf("only small frames arrive, so the MTU of %s (%d), or one on the way, is less than the beam's", o.Name, o.MTU), remedy}
	case e.reassembled > int64(o.Counts.Frames/2):
		return Finding{"mtu", Warning, "frames arrive in fragments, which multiplies the loss", "have the operator lower --mtu to that of the narrowest link"}
	case o.MTU < usualMTU && o.largest < o.MTU/2:
		return Finding{"mtu", Warning, fmt.Sprintf("the MTU of %s is %d, and a beam's is usually %d", o.Name, o.MTU, usualMTU), remedy}
	case o.largest < min(o.MTU, usualMTU)/2:
		return Finding{"mtu", OK, fmt.Sprintf("the MTU of %s is %d; no payload was on the air to try it", o.Name, o.MTU), ""}
	}
	return Finding{"mtu", OK, fmt.Sprintf("frames with %d bytes arrive whole", o.largest), ""}
}

func (o *observation) loss() Finding {
	f := Finding{"loss", OK, fmt.Sprintf("%.1f%% of the frames are lost", 100*o.Loss), ""}
	if o.Loss > someLoss {
		f.Verdict = Warning
		f.Remedy = "check the dish's aim and cables; on a LAN, have the operator lower --rate to what the slowest port carries"
		if o.Loss > mostLoss {
			f.Verdict = Problem
		}
	}
	return f
}
