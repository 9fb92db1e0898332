// Package labtest runs a lab.Trial inside a Go test. Start at [New]. Only tests import it.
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
	Size int64 // of the content, in bytes
}

// Require skips the test under -short, and where the lab cannot be built.
func Require(t *testing.T) {
	if testing.Short() {
		t.Skip("the end-to-end tests are long")
	}
	if err := lab.Available(); err != nil {
		t.Skip(err)
	}
}

// New sets up a small scenario, as altered by change. It is closed when the test ends.
func New(t *testing.T, change func(*lab.Scenario)) *Rig {
	s := lab.DefaultScenario()
	s.Hosts = 3
	s.Size = 8 << 20
	s.OriginRate = 40e6
	s.HostRate = 20e6
	s.LogDir = t.TempDir()
	change(&s)

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	r := &Rig{Trial: must.Get(lab.NewTrial(ctx, s)), T: t, Ctx: ctx, Size: int64(s.Size)}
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

// Check ends the test if err is not nil.
func (r *Rig) Check(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Await waits until a program has printed a line that matches the pattern, and returns the first such line.
func (r *Rig) Await(p *lab.Process, pattern string) string {
	r.T.Helper()
	line, err := p.WaitLine(r.Ctx, pattern)
	r.Check(err)
	return line.Text
}

// Until waits for a condition.
func (r *Rig) Until(done func() bool) {
	r.T.Helper()
	tick := time.Tick(20 * time.Millisecond)
	for !done() {
		r.Check(r.Ctx.Err())
		<-tick
	}
}
