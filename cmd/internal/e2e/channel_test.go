//go:build unix

package e2e

import (
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/units"
)

// usual leaves the scenario as it is.
func usual(*lab.Scenario) {}

// slow slows the links, which leaves time to interfere with the broadcast.
func slow(s *lab.Scenario) {
	s.SkyRate = 12e6
	s.OriginRate = 8e6
}

func TestTheFileCrossesTheSkyAboutOnce(t *testing.T) {
	binary := build(t)
	for _, c := range []struct {
		name   string
		change func(*lab.Scenario)
		air    float64 // the most that may be sent, in sizes of the file
	}{
		{"pieces of 16 KiB", func(s *lab.Scenario) { s.PieceSize = 16 << 10 }, 1.2},
		{"pieces of 16 MiB", func(s *lab.Scenario) {
			s.PieceSize = 16 << 20
			s.Size = 20 << 20
		}, 1.2},
		{"300 ms of delay", func(s *lab.Scenario) {
			s.Delay = 300 * time.Millisecond
			s.Loss = 0.05
		}, 1.25},
		{"bursts", func(s *lab.Scenario) {
			s.Loss = 0
			s.Bursts = lab.Bursts{Pass: 353, Drop: 44}
		}, 1.35},
		{"an MTU of 1280", func(s *lab.Scenario) { s.MTU = 1280 }, 1.2},
		{"jumbo frames", func(s *lab.Scenario) {
			s.MTU = 9000
			s.Loss = 0.03
			s.TrackerFlags = []string{"--mtu", "9000"}
		}, 1.15},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, binary, c.change)
			r.start()
			r.wantSky(0.75, c.air)
			if n := must.Get(r.Hosts[0].Fragments()); n > 0 {
				t.Errorf("%d fragments", n)
			}
		})
	}
}

func TestEveryoneCompletesThroughFaults(t *testing.T) {
	binary := build(t)
	t.Run("the tracker is killed", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, slow)
		r.start()
		r.awaitAir(0.4)
		r.tracker.Kill()
		r.startTracker()
		r.Await(r.tracker, "restored the swarms.* peers=3 bitfields=3")
		r.wantSky(0.7, 1.5)
	})
	t.Run("the sky dies", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, usual)
		r.start()
		r.awaitAir(0.3)
		r.Check(r.CutSky(r.Ctx))
		if share := r.finish(3); share == 0 || share == 1 {
			t.Errorf("%.2f came from the sky", share)
		}
		r.Await(r.clients[0], "not hearing the sky")
	})
	t.Run("the start is lost", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, slow)
		r.Check(r.CutSky(r.Ctx))
		r.start()
		r.Await(r.clients[0], "not hearing the sky.*joining the group again")
		r.Check(r.RestoreSky(r.Ctx))
		r.Await(r.clients[0], `msg="hearing the sky`)
		r.wantSky(0.5, 1.4)
	})
	t.Run("a receiver is paused", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, usual)
		r.start()
		r.awaitAir(0.3)
		r.Check(r.clients[2].Signal(syscall.SIGSTOP))
		if share := r.finish(2); share < 0.9 {
			t.Errorf("the others took %.2f from the sky", share)
		}
		r.Check(r.clients[2].Signal(syscall.SIGCONT))
		r.finish(3)
	})
	t.Run("the uplink's interface goes down and up", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, slow)
		r.start()
		r.awaitAir(0.2)
		must.Get(r.Origin.Run(r.Ctx, "ip", "link", "set", "sat0", "down"))
		r.Await(r.clients[0], "not hearing the sky")
		must.Get(r.Origin.Run(r.Ctx, "ip", "link", "set", "sat0", "up"))
		r.wantSky(0.5, 1.5)
		log := r.tracker.Stderr()
		if strings.Count(log, "cannot send") != 1 || strings.Count(log, "sending again") != 1 {
			t.Error("want one line each way")
		}
	})
	t.Run("a client is interrupted", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, slow)
		r.start()
		r.awaitAir(0.5)
		r.Check(r.clients[0].Signal(syscall.SIGINT))
		if status := must.Get(r.clients[0].Wait(r.Ctx)); status != 130 || r.CheckCopy(r.Hosts[0]) == nil {
			t.Errorf("status %d, or the copy passes for whole", status)
		}
		r.clients[0] = must.Get(r.StartClient(r.Hosts[0], binary))
		r.finish(3)
		r.Check(r.tracker.Signal(syscall.SIGTERM))
		client := must.Get(r.clients[0].Wait(r.Ctx))
		tracker := must.Get(r.tracker.Wait(r.Ctx))
		if client != 0 || tracker != 0 {
			t.Errorf("the client exits %d, the tracker %d", client, tracker)
		}
	})
}

func TestTheThresholdDecidesWhatGoesOnTheAir(t *testing.T) {
	binary := build(t)
	for dishes, broadcast := range map[int]bool{2: false, 3: true} {
		r := newRig(t, binary, func(s *lab.Scenario) {
			s.Hosts = dishes
			s.Size = 4 << 20
			s.Threshold = "3"
		})
		r.start()
		if broadcast {
			r.wantSky(0.5, 1.3)
			continue
		}
		// The little air that is allowed is for beacons and plans.
		if share := r.finish(dishes); share > 0 || r.air() > 0.02 {
			t.Errorf("below the threshold, %.2f came from the sky for %.3f of air", share, r.air())
		}
	}
}

func TestTheRateIsFoundWhereNoneIsGiven(t *testing.T) {
	binary := build(t)
	for name, link := range map[string]units.Rate{"below the start": 12e6, "above it": 150e6} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, binary, func(s *lab.Scenario) {
				s.SkyRate = link
				s.Size = units.Size(link / 8 * 4)
			})
			r.startTracker("--rate", "auto")
			r.startClients(r.Hosts)
			r.wantSky(0.9, 1.3)
			var status api.Status
			r.Check(json.Unmarshal(must.Get(r.Origin.Get(r.Ctx, r.TrackerURL("/summary"))), &status))
			// Where the host's own queue holds the sender back, the rate rests a little above the link's.
			found := units.Rate(status.Beams[0].Rate)
			const startRate = 36e6
			notLowered := link < startRate && found >= startRate
			if found < link*6/10 || found > link*3 || notLowered {
				t.Errorf("found %v on a link of %v", found, link)
			}
		})
	}
}
