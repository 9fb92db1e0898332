package main

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/cmd/internal/doctor"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
)

const sentToUsage = "the `ADDR:PORT` that the tracker sends to, if a gateway hands the beam on under another --group"

// sentTo is the value of --sent-to: the group that the tracker's beacons name. The site never joins that group, so
// even a source-specific one needs no source.
type sentTo multicast.Group

func (s *sentTo) Set(text string) error {
	address := text[strings.LastIndex(text, "@")+1:]
	group, err := netip.ParseAddrPort(strings.TrimSpace(address))
	if err != nil || !group.Addr().IsMulticast() {
		return fmt.Errorf("%q is not a multicast group with a port, such as 239.192.77.1:7777", text)
	}
	s.AddrPort = group
	return nil
}

func (s *sentTo) String() string {
	if !s.IsValid() {
		return ""
	}
	return s.AddrPort.String()
}

func (*sentTo) Type() string { return "group" }

// adviseOfOtherBeam warns once, if a receiver hears another of the tracker's beams in place of its own.
func adviseOfOtherBeam(ctx context.Context, out *output, r *oneway.Receiver, listening multicast.Group) {
	tick := time.Tick(lineInterval)
	for {
		if _, ok := chans.Receive(ctx, tick); !ok {
			return
		}
		if signal := r.Signal(); !signal.Hearing && signal.OtherBeam.IsValid() {
			text, remedy := doctor.OtherBeam(listening, signal.OtherBeam)
			out.advise(text + "; " + remedy)
			return
		}
	}
}
