package main

import (
	"fmt"
	"path/filepath"
	"testing"
)

func TestDemoDeliversASmallFile(t *testing.T) {
	t.Chdir(t.TempDir())
	writeRandom("f", 500_000)
	got := lastEvent[demoEvent](t, succeed(t, "demo f --sites 2 --json"))
	if got.Bytes != 500_000 || got.Sky == 0 {
		t.Errorf("%+v", got)
	}
}

func TestDemoDeliversAFolderOfAThousandFiles(t *testing.T) {
	slow(t)
	dir := t.TempDir()
	for i := range 1000 {
		writeRandom(filepath.Join(dir, fmt.Sprint(i%10), fmt.Sprint(i)), i*7)
	}
	// The rate is low because a site that needs nothing from the ground may take 3.5 s to meet its first peer.
	// Until then, it has no have message to withhold.
	status, stdout, stderr := call(t.Context(), "demo", dir, "--sites", "3", "--rate", "4mbit", "--json")
	if status != 0 {
		t.Fatal(stderr)
	}
	got := lastEvent[demoEvent](t, stdout)
	if got.Sky < got.Bytes || got.Ground > got.BitTorrent/2 || got.Haves.Withheld == 0 {
		t.Errorf("%+v", got)
	}
}
