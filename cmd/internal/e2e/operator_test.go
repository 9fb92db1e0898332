package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestEachStationSendsItsOwnFootprintsDemandAndOutlivesAKill(t *testing.T) {
	r := newRig(t, build(t), func(s *lab.Scenario) {
		s.Hosts = 4
		s.Stations = 2
		s.SkyRate = 12e6
		s.HostRate = 2e6
	})
	// The sites under the second beam hold the first three quarters already.
	original := must.Get(os.ReadFile(r.CopyPath(r.Origin)))
	for _, host := range []*lab.Host{r.Hosts[1], r.Hosts[3]} {
		r.Check(os.WriteFile(r.CopyPath(host), original[:r.Size*3/4], 0o644))
	}
	r.startTracker("--station", "--station-token", "sesame",
		"--beam", "b0,footprint=site0,footprint=site2",
		"--beam", "b1,footprint=AS1,group=239.192.77.2:7777")
	startStation := func(i int) *lab.Process {
		p := must.Get(r.Stations[i].Start(r.binary, "uplink", "--tracker", r.TrackerURL(""), "--token", "sesame",
			"--beam", fmt.Sprint("b", i), "--iface", "sat0"))
		r.Await(p, "^connected")
		return p
	}
	air := func(i int) float64 { return float64(must.Get(r.Stations[i].SentOnSky())) / float64(r.Size) }
	first := startStation(0)
	startStation(1)
	for i, host := range r.Hosts {
		location := fmt.Sprintf("AS%d/site%d", i%2, i)
		r.clients = append(r.clients, must.Get(r.StartClient(host, r.binary, "--seed", "--location", location)))
	}

	r.Until(func() bool { return air(0) > 0.3 })
	first.Kill()
	r.Await(r.clients[0], "not hearing the sky")
	startStation(0)

	share := r.finish(4)
	t.Logf("the beams carried %.2f and %.2f of the file; %.2f of the copies came from the sky", air(0), air(1), share)
	if air(0) < 0.8 || air(0) > 1.4 || air(1) < 0.2 || air(1) > 0.35 || r.air() > 0 || share < 0.5 {
		t.Error("want about 1 and 0.25, none from the tracker's own host, " +
			"and nearly all the 0.625 that the sites lacked")
	}
}

func TestAOneWaySiteKeepsItsWorkThoughNoPieceIsWholeAndItIsKilled(t *testing.T) {
	// With twice the loss that the carousel expects, one lap leaves a third of every piece missing.
	r := newRig(t, build(t), func(s *lab.Scenario) {
		s.Hosts = 1
		s.OneWay = true
		s.Loss = 0.3
		s.SkyRate = 24e6
	})
	r.startTracker("--expect-loss", "15%")
	start := func(host *lab.Host) *lab.Process { return must.Get(r.StartReceiver(host, r.binary)) }
	r.clients = []*lab.Process{start(r.Hosts[0])}
	joined := r.air()
	r.awaitAir(joined + 1.1)
	r.Check(r.CutSky(r.Ctx))
	r.Await(r.clients[0], `"progress".*"held":0,.*"hearing":false`)
	// By its fifth progress event, the receiver has saved a checkpoint.
	r.Until(func() bool { return strings.Count(r.clients[0].Stdout(), `"progress"`) >= 5 })
	r.clients[0].Kill()
	r.clients = []*lab.Process{start(r.Hosts[0])}
	r.Await(r.clients[0], "listening")
	r.Check(r.RestoreSky(r.Ctx))

	// In less than another lap it finishes the pieces that it has heard both times, wherever the carousel stands.
	r.awaitAir(r.air() + 1.1)
	r.Check(r.CutSky(r.Ctx))
	var progress struct{ Held int64 }
	line := must.Get(r.clients[0].WaitLine(r.Ctx, `"progress".*"hearing":false,"loss":0\.`))
	r.Check(json.Unmarshal([]byte(line.Text), &progress))
	if progress.Held < r.Size/3 {
		t.Errorf("it holds %d bytes, where the same air gave it none before", progress.Held)
	}
	r.Check(r.RestoreSky(r.Ctx))
	r.finish(1)
}
