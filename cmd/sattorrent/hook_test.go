package main

import (
	"os"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAHookGetsAnAbsolutePath(t *testing.T) {
	workIn(t)
	writeRandom("-f", 1000)
	succeed(t, "create ./-f -o f.torrent")
	succeed(t, "add --no-dht f.torrent --on-complete", `cd data && cp "$TORRENT_PATH" copy`)
	wantSame(t, "-f", "data/copy")
}

func TestAHookTimeoutOfZeroIsNoLimit(t *testing.T) {
	workOnSet(t)
	const add = "add --no-dht set.torrent --dir data --on-complete :>hooked --hook-timeout "
	wantAnswers(t, exitUsage, map[string]string{add + "-1s": "negative"})
	succeed(t, add+"0")
	must.Get(os.Stat("hooked"))
}

func TestASeedTellsOfAFailedHookAtOnce(t *testing.T) {
	workOnSet(t)
	p := start(t, "add --no-dht set.torrent --dir data --seed --on-complete false")
	p.await("the hook failed")
	if p.stop() != exitFailed {
		t.Error("the failure is not in the exit status")
	}
}
