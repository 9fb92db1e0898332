package main

import (
	"strings"
	"testing"
)

func TestDoctorSaysWhichFlagsItDoesNotGoBy(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 100_000)
	o := startTracker(t, "--carousel --publish data/f")
	const doctor = "doctor --time 1s "
	wantAnswers(t, 0, map[string]string{
		doctor + "f.torrent --key " + strings.Repeat("1", 64): "--key is not the tracker's",
		doctor + "f.torrent --group 239.192.80.1:7777":        "--group is not the tracker's",
		doctor + "--group " + o.group + " --tracker " + o.url: "no torrent",
	})
	if got := succeed(t, doctor+"f.torrent --group "+o.group+" --key "+o.key); strings.Contains(got, "not the tracker's") {
		t.Error(got)
	}
}
