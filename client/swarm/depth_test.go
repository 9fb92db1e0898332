package swarm

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

func TestDepthFollowsRateAndLatency(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		trip, perBlock time.Duration
		least, most    int
	}{
		"slow":      {10 * ms, 1000 * ms, minDepth, minDepth},
		"near":      {10 * ms, 10 * ms, 45, 55},
		"satellite": {600 * ms, 20 * ms, 90, 130},
		"fast":      {ms, ms / 10, defaultReqq, defaultReqq},
	} {
		g := depthMeter{reqq: defaultReqq}
		now := time.Now()
		for range 20 {
			for range g.depth() {
				g.sent(now)
			}
			now = now.Add(c.trip)
			for ; g.pending > 0; g.pending-- {
				now = now.Add(c.perBlock)
				g.received(now)
			}
		}
		if d := g.depth(); d < c.least || d > c.most {
			t.Errorf("%s: depth %d, want %d to %d", name, d, c.least, c.most)
		}
	}
}

func TestABlockIsAskedOfASecondPeerOnlyOnceTheFirstIsLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent [2]bytes.Buffer
		first := &conn{out: &sent[0]}
		second := &conn{out: &sent[1]}
		d := &damper{hold: time.Second, pending: map[block]*pendingRequest{}}
		late := block{1, 0, blockLen}
		timely := block{2, 0, blockLen}
		for _, b := range []block{late, timely} {
			if !d.passes(first, pp.Request, b) || d.passes(first, pp.Cancel, b) || d.passes(second, pp.Request, b) {
				t.Fatal("the request moved at once")
			}
		}
		d.arrived(blockMessage(nil, timely))
		time.Sleep(3 * time.Second)
		synctest.Wait()
		cancelled := bytes.Equal(sent[0].Bytes(), late.message(pp.Cancel))
		moved := bytes.Equal(sent[1].Bytes(), late.message(pp.Request))
		if !cancelled || !moved || len(d.pending) > 0 {
			t.Errorf("sent %x and %x", &sent[0], &sent[1])
		}
	})
}
