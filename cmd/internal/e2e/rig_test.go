package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
)

var logs = flag.Bool("logs", false, "print the hosts' output after a test that passes, too")

// rig is a trial whose every step must succeed.
type rig struct {
	*lab.Trial
	t       *testing.T
	ctx     context.Context
	binary  string
	size    int64
	tracker *lab.Process
	clients []*lab.Process
}

// These build the program once, into a folder that TestMain removes.
var built, builtSkewed func() (string, error)

func TestMain(m *testing.M) {
	dir := must.Get(os.MkdirTemp("", "e2e"))
	defer os.RemoveAll(dir)
	built = sync.OnceValues(func() (string, error) { return lab.Build(context.Background(), dir) })
	builtSkewed = sync.OnceValues(func() (string, error) { return lab.BuildSkewed(context.Background(), filepath.Join(dir, "skewed")) })
	m.Run()
}

func build(t *testing.T) string {
	if testing.Short() {
		t.Skip("the end-to-end tests are long")
	}
	if err := lab.Available(); err != nil {
		t.Skip(err)
	}
	return must.Get(built())
}

func newRig(t *testing.T, binary string, change func(*lab.Scenario)) *rig {
	s := lab.DefaultScenario()
	s.Hosts, s.Size, s.OriginRate, s.HostRate, s.LogDir = 3, 8<<20, 40e6, 20e6, t.TempDir()
	change(&s)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	r := &rig{Trial: must.Get(lab.NewTrial(ctx, s)), t: t, ctx: ctx, binary: binary, size: int64(s.Size)}
	t.Cleanup(func() {
		cancel()
		r.check(r.Close())
		if t.Failed() || *logs {
			for _, log := range must.Get(os.ReadDir(s.LogDir)) {
				t.Logf("%s:\n%s", log.Name(), must.Get(os.ReadFile(s.LogDir+"/"+log.Name())))
			}
		}
	})
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) await(p *lab.Process, pattern string) string {
	r.t.Helper()
	line, err := p.WaitLine(r.ctx, pattern)
	r.check(err)
	return line.Text
}

func (r *rig) startTracker(flags ...string) {
	r.t.Helper()
	var err error
	r.tracker, err = r.StartTracker(r.ctx, r.binary, flags...)
	r.check(err)
}

func (r *rig) startClients(hosts []*lab.Host) {
	for _, host := range hosts {
		r.clients = append(r.clients, must.Get(r.StartClient(host, r.binary, "--seed")))
	}
}

func (r *rig) startSeed(host *lab.Host) {
	r.check(os.Link(r.CopyPath(r.Origin), r.CopyPath(host)))
	r.await(must.Get(r.StartClient(host, r.binary, "--seed")), lab.Complete)
}

func (r *rig) start() {
	r.startTracker()
	r.startClients(r.Hosts)
}

// air is what has crossed the sky, in lengths of the file.
func (r *rig) air() float64 { return float64(must.Get(r.Counters()).Air) / float64(r.size) }

func (r *rig) awaitAir(share float64) {
	r.t.Helper()
	r.until(func() bool { return r.air() >= share })
}

func (r *rig) until(done func() bool) {
	r.t.Helper()
	for tick := time.Tick(20 * time.Millisecond); !done(); <-tick {
		r.check(r.ctx.Err())
	}
}

// finish waits for the first n clients, checks their copies, and returns the
// share of their bytes that came from the sky.
func (r *rig) finish(n int) float64 {
	r.t.Helper()
	var sky int64
	for i, client := range r.clients[:n] {
		var event struct {
			FromSky int64 `json:"from_sky"`
		}
		r.check(json.Unmarshal([]byte(r.await(client, lab.Complete)), &event))
		r.check(r.CheckCopy(r.Hosts[i]))
		sky += event.FromSky
	}
	return float64(sky) / float64(int64(n)*r.size)
}

// wantSky waits for every client, and checks that the sky did the work.
func (r *rig) wantSky(leastShare, mostAir float64) {
	r.t.Helper()
	if share := r.finish(len(r.clients)); share < leastShare || r.air() > mostAir {
		r.t.Errorf("%.2f came from the sky, for %.2f of air; want %.2f at least, for %.2f at most", share, r.air(), leastShare, mostAir)
	}
}
