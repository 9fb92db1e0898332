package main

import (
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestDoctorNamesUDPAsTheCauseAndGivesTheRemedy(t *testing.T) {
	magnet := torrentfile.Magnet{Hashes: []torrentfile.Hash{{1}}, Trackers: []string{"udp://127.0.0.1:1/announce"}}
	_, err := client.Config{}.FindChannel(t.Context(), client.Source{Magnet: magnet})
	finding := noBeamFinding(err)
	namesCause := strings.Contains(finding.Text, "UDP cannot name a beam")
	if !namesCause || !strings.Contains(finding.Remedy, "--tracker http://") {
		t.Errorf("%+v", finding)
	}
}
