//go:build linux

package faults

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/cmd/internal/lab/labtest"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testdisk"
	"github.com/sattorrent/sattorrent/internal/units"
)

var seeds = flag.Int("seeds", 4, "how many seeds the fault test runs")

const faultsPerSeed = 8

// actor is a program that is started again whenever it has ended, as by a service manager.
type actor struct {
	*lab.Process
	host    *lab.Host
	args    []string
	killed  bool
	held    int  // faults that keep it from being started
	starved bool // its disk has been full since it started
	full    bool
	disk    *testdisk.Faulty // that a site downloads to
	failed  bool             // that disk has failed at some time
}

// ordeal is one seed's system and faults.
type ordeal struct {
	*labtest.Rig
	random *rand.Rand
	oneWay bool
	actors []*actor
	sites  []*actor
	agenda []step
}

type step struct {
	at   time.Duration
	what string
	do   func()
}

func pick[T any](random *rand.Rand, among ...T) T { return among[random.IntN(len(among))] }

// The seed fixes the system and the faults. The kernel's scheduling, and the loss that it draws, differ from
// run to run.
func TestEveryRunOfFaultsEndsWithWholeFiles(t *testing.T) {
	labtest.Require(t)
	if *seeds < 1 {
		t.Fatalf("-seeds is how many to run, and cannot be %d", *seeds)
	}
	binary, err := lab.BuildSkewed(t.Context(), t.TempDir())
	if err != nil {
		t.Skip(err)
	}
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			o := newOrdeal(t, binary, seed)
			at := 300 * time.Millisecond
			for range faultsPerSeed {
				at += time.Duration(o.random.IntN(700)) * time.Millisecond
				what, begin, end := o.fault()
				o.agenda = append(o.agenda, step{at, what, begin}, step{at + time.Duration(100+o.random.IntN(2500))*time.Millisecond, "end of: " + what, end})
			}
			o.endure()
		})
	}
}

func newOrdeal(t *testing.T, binary string, seed uint64) *ordeal {
	random := rand.New(rand.NewPCG(seed, 0))
	o := &ordeal{random: random, oneWay: seed%6 == 3}
	station := seed%3 == 1
	held := 0.0
	if !o.oneWay {
		held = pick(random, 0, 0, 0.5)
	}
	o.Rig = labtest.New(t, func(s *lab.Scenario) {
		s.Seed, s.Size, s.PieceSize = seed, units.Size(4<<20+random.IntN(2<<20)), pick[units.Size](random, 16<<10, 128<<10, 1<<20)
		s.SkyRate, s.OriginRate, s.HostRate, s.Loss, s.Held = 10e6, 16e6, 4e6, pick(random, 0, 0.02, 0.1), held
		s.Stormy = true
		s.Disk = 16 << 20
		s.OneWay = o.oneWay
		if station {
			s.Stations = 1
		}
	})
	cast := func(host *lab.Host, line string, args ...string) *actor {
		o.Check(host.SetClock(0))
		o.actors = append(o.actors, &actor{host: host, args: slices.Concat([]string{binary}, strings.Fields(line), args)})
		return o.actors[len(o.actors)-1]
	}
	key := must.Get(o.Origin.Run(o.Ctx, binary, "key"))
	tracker := cast(o.Origin, "tracker -v --no-dht --iface sat0 --station-token sesame --expect-loss 10%", "--listen", o.Origin.Addr.String()+":6969",
		"--publish", o.Torrent, "--dir", o.Origin.DataDir(), "--rate", pick(random, "10mbit", "10mbit", "auto"), "--threshold", pick(random, "1", "2", "auto"),
		fmt.Sprint("--station=", station), fmt.Sprint("--carousel=", o.oneWay))
	if o.oneWay {
		tracker.args = append(tracker.args, "--rate", "10mbit") // nobody could tell it of the link's
	}
	if station {
		cast(o.Stations[0], "uplink --token sesame --iface sat0", "--tracker", o.TrackerURL(""))
	}
	for _, host := range o.Hosts {
		var site *actor
		if o.oneWay {
			site = cast(host, "receive --json --dir cached", "--key", key)
		} else {
			mode := pick(random, "saver", "saver", "fast")
			site = cast(host, "add --json --no-dht --seed --dir cached", o.Torrent, "--mode", mode)
		}
		// The program sees its disk through the kernel's cache. The checks read what is truly there.
		site.disk = testdisk.MountFaulty(t, filepath.Join(host.Home, "cached"), host.DataDir())
		o.sites = append(o.sites, site)
	}
	t.Log(tracker.args[1:], "held", held)
	return o
}

// fault draws one.
func (o *ordeal) fault() (what string, begin, end func()) {
	const day = 24 * time.Hour
	a := pick(o.random, o.actors...)
	switch kind := o.random.IntN(11); {
	case kind < 2:
		return "kill " + a.host.Name, func() {
			a.killed = a.killed || !a.Exited()
			a.held++
			a.Kill()
		}, func() { a.held-- }
	case kind == 2:
		// It may have ended, or be ended, meanwhile.
		return "freeze " + a.host.Name, func() { _ = a.Signal(syscall.SIGSTOP) }, func() { _ = a.Signal(syscall.SIGCONT) }
	case kind == 3 && !o.oneWay:
		return "partition " + a.host.Name, func() { o.Check(o.Partition(o.Ctx, a.host, true)) }, func() { o.Check(o.Partition(o.Ctx, a.host, false)) }
	case kind == 4:
		fill := func(full bool) func() {
			return func() {
				a.starved = true
				a.full = full
				o.Check(a.host.FillDisk(full))
			}
		}
		return "fill the disk of " + a.host.Name, fill(true), fill(false)
	case kind == 6 || kind == 7:
		return o.diskFault()
	case kind == 5:
		a = pick(o.random, a, o.actors[0]) // the tracker's clock matters most
		by := pick(o.random, 40*time.Second, time.Hour, 3650*day) * pick[time.Duration](o.random, 1, -1)
		back := pick(o.random, 0, by)
		return fmt.Sprintf("clock of %s by %v, then to %v", a.host.Name, by, back), func() { o.Check(a.host.SetClock(by)) }, func() { o.Check(a.host.SetClock(back)) }
	}
	w := pick(o.random, lab.Weather{Fade: 1}, lab.Weather{Fade: 0.003}, lab.Weather{Duplicate: 0.3, Reorder: 0.3}, lab.Weather{Corrupt: 0.1, Spoil: 0.005},
		lab.Weather{Fade: 0.001, Duplicate: 0.1, Reorder: 0.1, Corrupt: 0.02, Spoil: 0.02})
	return fmt.Sprintf("weather %+v", w), func() { o.SetWeather(w) }, func() { o.SetWeather(lab.Weather{}) }
}

// diskFault draws a site whose disk loses writes or refuses them.
func (o *ordeal) diskFault() (what string, begin, end func()) {
	site := pick(o.random, o.sites...)
	faults := map[string]testdisk.Fault{
		"loses writes":   testdisk.LosesWrites,
		"refuses writes": testdisk.RefusesWrites,
	}
	how := pick(o.random, "loses writes", "loses writes", "refuses writes")
	begin = func() {
		site.failed = true
		site.disk.Set(faults[how])
	}
	end = func() { site.disk.Set(testdisk.Sound) }
	return fmt.Sprintf("the disk of %s %s", site.host.Name, how), begin, end
}

// endure runs the agenda, and then waits for whole files. The rig's deadline catches a hang.
func (o *ordeal) endure() {
	slices.SortStableFunc(o.agenda, func(a, b step) int { return int(a.at - b.at) })
	// A copy that was there at the start is continued under its own name.
	fresh := errors.Is(o.CheckCopy(o.Hosts[0]), fs.ErrNotExist)
	whole := map[*actor]bool{}
	start := time.Now()
	o.Until(func() bool {
		for _, a := range o.actors {
			o.tend(a)
		}
		for len(o.agenda) > 0 && time.Since(start) > o.agenda[0].at {
			o.T.Logf("%5.2f s: %s", time.Since(start).Seconds(), o.agenda[0].what)
			o.agenda[0].do()
			o.agenda = o.agenda[1:]
		}
		for _, site := range o.sites {
			if whole[site] {
				continue
			}
			said := strings.Contains(site.Stdout(), `"event":"complete"`)
			if said || fresh {
				if err := o.CheckCopy(site.host); said || !errors.Is(err, fs.ErrNotExist) {
					o.Check(err)
				}
			}
			whole[site] = said
		}
		return len(o.agenda) == 0 && !slices.ContainsFunc(o.sites, func(a *actor) bool { return !whole[a] })
	})
	for _, site := range o.sites {
		o.Check(o.CheckCopy(site.host))
	}
}

var (
	fullDisk   = regexp.MustCompile(`(?m)^sattorrent: .*(no space left on device|disk is full)`)
	failedDisk = regexp.MustCompile(`(?m)^sattorrent: .*input/output error`)
)

// blamesItsDisk reports whether a program that has ended has named a fault that its disk really had.
func (a *actor) blamesItsDisk() bool {
	return a.starved && fullDisk.MatchString(a.Stderr()) || a.failed && failedDisk.MatchString(a.Stderr())
}

// tend starts an actor that has ended. Unless it was killed, it must have named its disk as the cause.
func (o *ordeal) tend(a *actor) {
	if a.Process != nil && !a.Exited() || a.held > 0 {
		return
	}
	if a.Process != nil && !a.killed {
		if status := must.Get(a.Wait(o.Ctx)); status != 1 || !a.blamesItsDisk() {
			o.T.Fatalf("the program on %s has ended with status %d", a.host.Name, status)
		}
	}
	a.Process = must.Get(a.host.Start(a.args...))
	a.killed = false
	a.starved = a.full
}
