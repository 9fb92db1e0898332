package lab

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"
)

func smallScenario() Scenario {
	s := DefaultScenario()
	s.Hosts = 2
	s.Size = 1 << 20
	s.PieceSize = 64 << 10
	s.Timeout = 40 * time.Second
	return s
}

func race(t *testing.T, s Scenario, c Contender) Result {
	t.Helper()
	requireLab(t)
	if err := c.Available(s); err != nil {
		t.Skip(err)
	}
	t.Parallel()
	return must(Race(withDeadline(t), s, c))(t)
}

func TestPeersDeliverWholeCopies(t *testing.T) {
	for _, c := range []Contender{UFTP(), UDPCast(""), UDPCast("8x4/128"), LibTorrent()} {
		t.Run(c.Name, func(t *testing.T) {
			r := race(t, smallScenario(), c)
			if r.Whole != 2 || r.Air+r.Ground < 1 {
				t.Errorf("the copies or the bytes are wrong: %+v", r)
			}
			if r.Passes < 0.9 || r.Median > r.Last {
				t.Errorf("the times are wrong: %+v", r)
			}
			if r.PeakOwn == 0 || r.PeakOwn >= r.PeakRSS {
				t.Errorf("the memory is wrong: %+v", r)
			}
		})
	}
}

func TestAPeerThatSendsOneFileIsNotRacedWithAFolder(t *testing.T) {
	s := smallScenario()
	s.Files = 3
	for _, c := range []Contender{UFTP(), UDPCast("")} {
		if err := c.Available(s); err == nil || !strings.Contains(err.Error(), "folder") {
			t.Errorf("%s: %v", c.Name, err)
		}
	}
}

func TestBlackoutStopsAPeerThatNeedsTheSky(t *testing.T) {
	s := smallScenario()
	s.Blackout = 100 * time.Millisecond
	s.Timeout = 2 * time.Second
	s.Size = 2 << 20
	if r := race(t, s, UDPCast("")); r.Whole != 0 || r.Last != 0 || len(r.Failures) != 2 {
		t.Errorf("%+v", r)
	}
}

func TestWrongCopyIsNotWhole(t *testing.T) {
	liar := Contender{
		available: func(Scenario) error { return nil },
		receive: func(t *Trial, host *Host) (*receiver, error) {
			const writeZeros = `head -c 1048576 /dev/zero > "$1"; echo done`
			return startReceiver(host, "done", "sh", "-c", writeZeros, "sh", t.CopyPath(host))
		},
	}
	if r := race(t, smallScenario(), liar); r.Whole != 0 || len(r.Failures) != 2 {
		t.Errorf("%+v", r)
	}
}

func TestHostsHoldDifferentShares(t *testing.T) {
	requireLab(t)
	s := smallScenario()
	s.Held = 0.75
	trial := must(NewTrial(withDeadline(t), s))(t)
	defer trial.Close()
	original := must(os.ReadFile(trial.CopyPath(trial.Origin)))(t)
	var copies [][]byte
	for _, host := range trial.Hosts {
		data := must(os.ReadFile(trial.CopyPath(host)))(t)
		held := 0
		n := int(s.PieceSize)
		for at := 0; at < len(original); at += n {
			if bytes.Equal(data[at:at+n], original[at:at+n]) {
				held++
			}
		}
		if held != 12 {
			t.Errorf("%s holds %d of 16 pieces, want 12", host.Name, held)
		}
		copies = append(copies, data)
	}
	if bytes.Equal(copies[0], copies[1]) {
		t.Error("both hosts hold the same pieces")
	}
}

func TestMedianCountsUnfinishedHostsAsSlowest(t *testing.T) {
	for hosts, want := range map[int]time.Duration{3: 20, 4: 25, 5: 30, 6: 0} {
		if got := median([]time.Duration{30, 10, 20}, hosts); got != want {
			t.Errorf("with 3 of %d hosts: %d, want %d", hosts, got, want)
		}
	}
}
