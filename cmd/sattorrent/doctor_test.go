package main

import (
	"strings"
	"sync"
	"testing"
)

func TestDoctorSaysThatNothingComesOnASilentGroup(t *testing.T) {
	wantFailure(t, exitFailed, "nothing came", "doctor --iface lo --time 10ms --group 239.192.80.1:7777")
}

func TestDoctorSaysWhichFlagsItIgnores(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 100_000)
	o := startTracker(t, "--carousel --publish data/f")
	const doctor = "doctor --time 1s "
	var doctors sync.WaitGroup // they only listen, so they can do so at once
	defer doctors.Wait()
	for line, want := range map[string]string{
		doctor + "f.torrent --key " + strings.Repeat("1", 64): "--key is not the tracker's",
		doctor + "f.torrent --group 239.192.80.1:7777":        "--group is not the tracker's",
		doctor + "--group " + o.group + " --tracker " + o.url: "no torrent",
	} {
		doctors.Go(func() { wantAnswers(t, 0, map[string]string{line: want}) })
	}
	got := succeed(t, doctor+"f.torrent --group "+o.group+" --key "+o.key)
	if strings.Contains(got, "not the tracker's") {
		t.Error(got)
	}
}

func TestDoctorNamesTheFault(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 100_000)
	o := startTracker(t, "--carousel --publish data/f")
	var doctors sync.WaitGroup // they only listen, so they can do so at once
	for args, want := range map[string]string{
		"f.torrent":          "signed with the right key",
		"--group " + o.group: "check whose it is",
		"--group " + o.group + " --key " + strings.Repeat("1", 64): "sattorrent: ",
		"--group 239.192.80.1:7777":                                "nothing came",
	} {
		doctors.Go(func() {
			status, stdout, stderr := call(t.Context(), strings.Fields("doctor --time 1s "+args)...)
			if !strings.Contains(stdout+stderr, want) {
				t.Errorf("%s: want %q:\n%s%s", args, want, stdout, stderr)
			}
			if (status == 0) != strings.Contains(stdout, "hears a beam") {
				t.Errorf("%s: status %d does not match the findings:\n%s", args, status, stdout)
			}
			if strings.Contains(args, "--key") != strings.Contains(stderr, "another key") {
				t.Errorf("%s: only a wrong --key should be blamed: %s", args, stderr)
			}
		})
	}
	doctors.Wait()
}
