package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestOddNamesAndProgramsArriveAsTheyWerePublished(t *testing.T) {
	slow(t)
	workIn(t)
	const top = "t\xf6p\r.torrent"
	const folder = "data/\xe0/" + top
	names := []string{"Icon\r", `srv\x2ddata.mount`, "caf\xe9/\x1b[2J", strings.Repeat("\xff", 255), "run"}
	for _, name := range names {
		writeRandom(folder+"/"+name, 20_000)
	}
	must.Do(os.Chmod(folder+"/run", 0o755))
	o := startTracker(t, "")
	o.do("publish --priority 30 -o odd.torrent", folder)
	o.restart(t, "")
	o.do("publish --carousel -o odd.torrent", folder)
	if all := o.status().Torrents; len(all) != 1 || all[0].Name != "t%F6p\r.torrent" || all[0].Terms.Priority != 30 {
		t.Fatalf("the tracker has %+v", all)
	}

	o.add("odd.torrent", "twoway")[0].await(`"event":"complete"`)
	o.receive("--dir oneway --on-complete", `ln -s "$TORRENT_PATH" hooked`)
	eventually(t, "the hook", func() bool { return exists("hooked") })
	for _, site := range []string{"twoway/" + top, "hooked"} {
		for _, name := range names {
			wantSame(t, folder+"/"+name, site+"/"+name)
			if mode := must.Get(os.Stat(site + "/" + name)).Mode(); (mode&0o100 != 0) != (name == "run") {
				t.Errorf("%q has the mode %v", name, mode)
			}
		}
	}
	o.do("unpublish", top)
}

func TestAPublicationIsFoundInAnOddFolderAfterARestart(t *testing.T) {
	slow(t)
	workIn(t)
	longest := strings.Repeat("n", maxFileName)
	writeRandom("data/\xe0/"+longest, 1000)
	o := startTracker(t, "")
	o.do("publish", "data/\xe0/"+longest)
	o.restart(t, "")
	o.add(torrentName(longest), "site")[0].complete(longest)
}

// publishByAPI publishes a path with a request that has no other field, and returns the answer.
func (o *operator) publishByAPI(path string) string {
	body := fmt.Sprintf(`{"path":%q}`, path)
	_, answer := o.request(http.MethodPost, "/api/v1/publications", body, "Content-Type", "application/json")
	return answer
}

func publishedFiles(torrent string) string {
	var names []string
	for _, f := range must.Get(torrentfile.Load(torrent)).Files {
		names = append(names, filepath.Base(f.Path))
	}
	return strings.Join(names, " ")
}

func TestExclusionsStandUntilTheyAreNamedAnew(t *testing.T) {
	workIn(t)
	for _, name := range []string{"a", "b.key", "c,d"} {
		writeRandom("data/set/"+name, 100)
	}
	must.Do(unix.Mkfifo("data/set/pipe", 0o600))
	o := startTracker(t, "")
	start(t, "publish data/set --tracker "+o.url).await("set/pipe: a socket, pipe.*with --exclude")
	want := func(files string) {
		t.Helper()
		if got := publishedFiles("set.torrent"); got != files || len(o.status().Torrents) != 1 {
			t.Fatalf("got %s in %d publications, want %s", got, len(o.status().Torrents), files)
		}
	}
	o.do("publish data/set --exclude pipe --exclude *.key")
	want("a c,d")
	o.do("publish set.torrent --priority 20")
	o.restart(t, "--publish data/set")
	want("a c,d")
	writeRandom("data/set/e", 100)
	o.do("publish data/set")
	want("a c,d e")
	if answer := o.publishByAPI("set"); !strings.Contains(answer, `"bytes":300`) {
		t.Errorf("a caller that knows nothing of exclusions got %s", answer)
	}
	if _, summary := o.request(http.MethodGet, "/summary", ""); strings.Contains(summary, "*.key") {
		t.Error("anyone can read the patterns")
	}
	again := start(t, "publish data/set --exclude pipe --exclude c,d --exclude typo --tracker "+o.url)
	again.await(`"event":"published"`)
	again.await("typo.* excludes nothing")
	want("a b.key e")
	must.Do(os.Remove("data/set/pipe"))
	o.do("publish data/set --exclude", "")
	want("a b.key c,d e")
}

func TestWhoeverPublishesIsToldOfFilesFromOutsideTheFolder(t *testing.T) {
	workIn(t)
	writeRandom("data/set/a", 100)
	writeRandom("data/secret", 100)
	must.Do(os.Symlink("../secret", "data/set/link"))
	const warning = "data/secret from outside the folder, through the symbolic link set/link"
	start(t, "create data/set -o made.torrent").await(warning)
	o := startTracker(t, "--publish data/set")
	o.await(warning)
	if answer := o.publishByAPI("set"); !strings.Contains(answer, warning) {
		t.Errorf("the API answers %s", answer)
	}
	start(t, "publish data/set --tracker "+o.url).await(warning)
}

func TestATrackerTooOldToExcludeIsNamedAsTheCause(t *testing.T) {
	refusal := errors.New(`the body is not a request for a publication: json: unknown field "exclude"`)
	if got := explainRefusal(refusal).Error(); !strings.Contains(got, "too old for --exclude") {
		t.Error(got)
	}
}
