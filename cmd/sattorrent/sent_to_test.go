package main

import (
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
)

// relay sends all that comes on one group to another, as a gateway would, or someone who replays a recording.
func relay(t *testing.T, from, to string) {
	in := must.Get(multicast.Listen("lo", must.Get(multicast.ParseGroup(from))))
	out := must.Get(multicast.Dial(multicast.Outlet{Interface: "lo"}, must.Get(multicast.ParseGroup(to))))
	var relaying sync.WaitGroup
	relaying.Go(func() {
		var batch multicast.Batch
		for in.Receive(&batch) == nil {
			_, _ = out.Send(slices.Collect(batch.All())) // the carousel makes up for a loss
		}
	})
	t.Cleanup(func() {
		in.Close()
		relaying.Wait()
		out.Close()
	})
}

func TestABeamOnAnotherGroupIsRefusedUntilTheSiteIsToldOfTheGateway(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 50_000)
	o := startTracker(t, "--carousel --rate 5mbit --publish data/f")
	const elsewhere = "239.192.81.1:7777"
	relay(t, o.group, elsewhere)
	remedy := "--sent-to " + o.group
	site := " --iface lo --group " + elsewhere + " --key " + o.key

	refusing := start(t, "receive --dir refusing"+site)
	start(t, "doctor --time 1s"+site).await(remedy)
	refusing.await("the beacons on " + elsewhere + " are of the beam.*" + remedy)
	start(t, "receive --dir told "+remedy+site).complete("f")
	if holds := must.Get(filepath.Glob("refusing/f*")); len(holds) > 0 {
		t.Errorf("another beam has delivered %s", holds)
	}
}
