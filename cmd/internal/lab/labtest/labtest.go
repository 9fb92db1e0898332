// Package labtest ties a trial of the lab to a test. Only tests import it.
package labtest

import (
	"context"
	"flag"
	"os"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
)

var logs = flag.Bool("logs", false, "print the hosts' output after a test that passes, too")

// Rig is a trial whose every step must succeed, within two minutes in all.
type Rig struct {
	*lab.Trial
	T    *testing.T
	Ctx  context.Context
	Size int64
}

// Require skips the test where the lab cannot be built, or the tests are to be short.
func Require(t *testing.T) {
	if testing.Short() {
		t.Skip("the end-to-end tests are long")
	}
	if err := lab.Available(); err != nil {
		t.Skip(err)
	}
}

// New lays out a small scenario, with a change, until the test ends.
func New(t *testing.T, change func(*lab.Scenario)) *Rig {
	s := lab.DefaultScenario()
	s.Hosts, s.Size, s.OriginRate, s.HostRate, s.LogDir = 3, 8<<20, 40e6, 20e6, t.TempDir()
	change(&s)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	r := &Rig{must.Get(lab.NewTrial(ctx, s)), t, ctx, int64(s.Size)}
	t.Cleanup(func() {
		cancel()
		r.Check(r.Close())
		if t.Failed() || *logs {
			for _, log := range must.Get(os.ReadDir(s.LogDir)) {
				t.Logf("%s:\n%s", log.Name(), must.Get(os.ReadFile(s.LogDir+"/"+log.Name())))
			}
		}
	})
	return r
}

// Check ends the test at an error.
func (r *Rig) Check(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Await returns a program's first line that matches.
func (r *Rig) Await(p *lab.Process, pattern string) string {
	r.T.Helper()
	line, err := p.WaitLine(r.Ctx, pattern)
	r.Check(err)
	return line.Text
}

// Until waits for a condition.
func (r *Rig) Until(done func() bool) {
	r.T.Helper()
	for tick := time.Tick(20 * time.Millisecond); !done(); <-tick {
		r.Check(r.Ctx.Err())
	}
}
