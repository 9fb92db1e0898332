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

// The verdicts. Only a Problem makes the command fail.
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
	// A loss above someLoss is a warning. Above mostLoss it is a problem, because little of the sky is left.
	someLoss = 0.05
	mostLoss = 0.5
)

func passed(check, text string) Finding {
	return Finding{Check: check, Verdict: OK, Text: text}
}

func warning(check, text, remedy string) Finding {
	return Finding{Check: check, Verdict: Warning, Text: text, Remedy: remedy}
}

func problem(check, text, remedy string) Finding {
	return Finding{Check: check, Verdict: Problem, Text: text, Remedy: remedy}
}

// findings runs every check. A check that does not apply returns the zero Finding, which is left out.
func (e examination) findings() (all []Finding) {
	if len(e.interfaces) == 0 {
		return []Finding{problem("interface", "this host has no network interface", "bring the dish's interface up")}
	}
	for _, o := range e.interfaces {
		all = append(all, o.membership())
	}

	best := e.likeliestDish()
	heard := best.Counts.Frames > 0
	all = append(all, e.filter(heard), best.receiveBuffer(), e.beacons(best))
	if heard {
		all = append(all, e.mtu(best), best.loss())
	}
	return slices.DeleteFunc(all, func(f Finding) bool { return f.Check == "" })
}

// likeliestDish returns the interface that heard the most frames, or else one on which a socket could be opened.
func (e examination) likeliestDish() *observation {
	best := e.interfaces[0]
	for _, o := range e.interfaces[1:] {
		if o.Counts.Frames > best.Counts.Frames || best.buffer == 0 && o.buffer > 0 {
			best = o
		}
	}
	return best
}

// membership checks that the interface could join the group.
func (o *observation) membership() Finding {
	setLink := "if it is the dish: ip link set " + escape.ShellWord(o.Name)
	switch {
	case o.Flags&net.FlagUp == 0:
		return warning("interface", o.Name+" is down", setLink+" up")
	case o.err != nil:
		return warning("interface", fmt.Sprintf("%s: %v", o.Name, o.err),
			"if it is the dish, give it an address, or raise net.ipv4.igmp_max_memberships")
	case !o.usable() && o.Counts.Frames == 0:
		return warning("interface", o.Name+" does not say that it carries multicast", setLink+" multicast on")
	}
	text := fmt.Sprintf("%s (MTU %d) has joined the group, and took %d frames", o.Name, o.MTU, o.Counts.Frames)
	return passed("interface", text)
}

// filter checks the reverse path filter, which drops a packet if the host would not reply by the same way. Nothing
// can be sent through a dish, so the filter often drops the whole beam.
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
		return passed("rp_filter", "rp_filter is not in the way")
	case e.filtered > 0:
		text := fmt.Sprintf("rp_filter is on for %s, and dropped %d packets meanwhile", on, e.filtered)
		return problem("rp_filter", text, remedy)
	case strict:
		text := "rp_filter is strict on " + on +
			", which drops what a dish hears unless the route to the uplink leads out through it"
		return warning("rp_filter", text, remedy)
	}
	text := "rp_filter is loose on " + on + ", which drops what a dish hears unless there is some route to the uplink"
	return warning("rp_filter", text, remedy)
}

func (o *observation) receiveBuffer() Finding {
	text := fmt.Sprint("the receive buffer has ", units.Size(o.buffer))
	switch {
	case o.buffer == 0:
		return Finding{}
	case o.buffer < multicast.AmpleBuffer:
		return warning("buffer", text+", which a fast beam may overflow",
			fmt.Sprint("sysctl -w net.core.rmem_max=", multicast.WantedBuffer))
	case o.Counts.KernelDrops > 0:
		return warning("buffer", fmt.Sprintf("%s, and overflowed by %d packets", text, o.Counts.KernelDrops),
			"this host is too busy or too slow for the beam's rate")
	}
	return passed("buffer", text)
}

// OtherBeam explains why a site refuses beacons that name another group than the one it listens on, and what to do.
func OtherBeam(listening multicast.Group, named netip.AddrPort) (text, remedy string) {
	text = fmt.Sprintf("the beacons on %s are of the beam that the tracker sends to %s", listening, named)
	remedy = "if a gateway changes the group on the way, give 'receive' and 'doctor' --sent-to " +
		escape.ShellWord(named.String()) + "; if none does, someone is replaying that beam here"
	return text, remedy
}

// beacons checks that the beam was heard. If it was not, the packets that were refused may tell why.
func (e examination) beacons(best *observation) Finding {
	if best.Counts.Frames > 0 {
		hears := fmt.Sprintf("%s hears a beam of %v", best.Name, best.Rate)
		if e.Key == nil {
			return passed("beacons", hears+"; give a torrent or --key to check whose it is")
		}
		return passed("beacons", hears+", signed with the right key")
	}

	var forged, other uint64
	var otherBeam netip.AddrPort
	for _, o := range e.interfaces {
		otherBeam = cmp.Or(otherBeam, o.OtherBeam)
		forged += o.Counts.Forged
		other += o.Counts.Foreign + o.Counts.Damaged + o.Counts.Unknown
	}
	switch {
	case otherBeam.IsValid():
		text, remedy := OtherBeam(e.Group, otherBeam)
		return problem("beacons", text, remedy)
	case forged > 0:
		return problem("key", fmt.Sprintf("%d frames are signed with another key", forged),
			"'sattorrent key' on the tracker's host prints the right one; or another tracker uses this group")
	case other > 0:
		text := fmt.Sprintf("%d packets came on %s, but none is a beacon that this release knows", other, e.Group)
		return problem("beacons", text, "check --group, and that the tracker is not of a later release")
	}
	remedy := fmt.Sprintf("check that the tracker is broadcasting to this group, "+
		"with a --ttl that crosses any routers; that the firewall lets in UDP port %d; "+
		"and that a snooping switch has a querier", e.Group.Port())
	return problem("beacons", fmt.Sprintf("nothing came on %s in %v", e.Group, e.Time), remedy)
}

// mtu checks that full frames arrive. Beacons are small, so they pass a link that is too narrow for symbols.
func (e examination) mtu(o *observation) Finding {
	remedy := fmt.Sprintf("raise it, or have the operator set --mtu %d", o.MTU)
	onlySmallFrames := o.largest < o.MTU/2
	switch {
	case o.Loss > mostLoss && onlySmallFrames:
		const text = "only small frames arrive, so the MTU of %s (%d), or one on the way, is less than the beam's"
		return problem("mtu", fmt.Sprintf(text, o.Name, o.MTU), remedy)
	case e.reassembled > int64(o.Counts.Frames/2):
		return warning("mtu", "frames arrive in fragments, which multiplies the loss",
			"have the operator lower --mtu to that of the narrowest link")
	case o.MTU < usualMTU && onlySmallFrames:
		text := fmt.Sprintf("the MTU of %s is %d, and a beam's is usually %d", o.Name, o.MTU, usualMTU)
		return warning("mtu", text, remedy)
	case o.largest < min(o.MTU, usualMTU)/2:
		return passed("mtu", fmt.Sprintf("the MTU of %s is %d; no payload was on the air to try it", o.Name, o.MTU))
	}
	return passed("mtu", fmt.Sprintf("frames with %d bytes arrive whole", o.largest))
}

func (o *observation) loss() Finding {
	text := fmt.Sprintf("%.1f%% of the frames are lost", 100*o.Loss)
	const remedy = "check the dish's aim and cables; " +
		"on a LAN, have the operator lower --rate to what the slowest port carries"
	switch {
	case o.Loss > mostLoss:
		return problem("loss", text, remedy)
	case o.Loss > someLoss:
		return warning("loss", text, remedy)
	}
	return passed("loss", text)
}
