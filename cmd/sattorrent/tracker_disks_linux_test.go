package main

import (
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testdisk"
)

const groundTracker = "tracker --no-dht --state state --broadcast off --listen 127.0.0.1:0 "

func TestATrackerGoesOnWithoutAFolderWhoseDiskMayCome(t *testing.T) {
	workIn(t)
	must.Do(os.Mkdir("mnt", 0o777))
	must.Do(os.Symlink("mnt/other", "link"))
	o := &operator{program: start(t, groundTracker+"--dir mnt/pub --allow link")}
	o.await("going on meanwhile.*there is no mnt/pub")
	o.await("going on meanwhile.*there is no link")
	o.awaitReady()

	must.Do(os.Mkdir("mnt/pub", 0o777))
	writeRandom("mnt/pub/film", 1000)
	o.do("publish mnt/pub/film")
}

func TestATrackerEndsAsAWrongCallOnlyForAPathThatIsSurelyWrong(t *testing.T) {
	workIn(t)
	writeRandom("data/film", 1000)
	succeed(t, "create data/film")
	must.Do(os.Mkdir("mnt", 0o777))
	for flags, want := range map[string]int{
		"--publish mnt/film":                   exitFailed,
		"--publish film --dir mnt":             exitFailed,
		"--publish mnt/film.torrent":           exitFailed,
		"--publish film.torrent --dir mnt/pub": exitFailed,
		"--publish film.torrent --dir mnt":     exitFailed,
		"--publish data/flim":                  exitUsage,
		"--dir dtaa":                           exitUsage,
		"--allow data/film":                    exitUsage,
	} {
		if status, _, stderr := call(t.Context(), strings.Fields(groundTracker+flags)...); status != want {
			t.Errorf("%s ends with status %d, not %d: %s", flags, status, want, stderr)
		}
	}
}

func TestATrackerWaitsForADiskThatItHasPublishedFrom(t *testing.T) {
	slow(t)
	for _, flags := range []string{"--publish mnt/film", "--publish film --dir mnt", "--publish f.torrent --dir mnt"} {
		t.Run(flags, func(t *testing.T) {
			workIn(t)
			unmount := testdisk.Bind(t, "mnt", "disk")
			writeRandom("mnt/film", 1000)
			succeed(t, "create mnt/film -o f.torrent")
			first := start(t, groundTracker+flags)
			first.await(`"event":"ready"`)
			first.stop()
			if mode := must.Get(os.Stat("state")).Mode().Perm(); mode != 0o700 {
				t.Errorf("the state folder has mode %v", mode)
			}

			unmount()
			second := start(t, groundTracker+flags)
			second.await("waiting for the disk")
			testdisk.Bind(t, "mnt", "disk")
			second.await(`"event":"published"`)
		})
	}
}
