package rpc

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/client/session/internal/engine"
)

const files = 3

func applied(arguments string) (r engine.Record, err error) {
	var args object
	if err := json.Unmarshal([]byte(arguments), &args); err != nil {
		return r, err
	}
	apply, err := change(args, nil)
	r.Trackers = [][]string{{"http://a/announce", "http://b/announce"}, {"udp://c:1"}}
	if err == nil {
		err = apply(&r, files)
	}
	return r, err
}

func TestTrackersAreReplacedInPlace(t *testing.T) {
	r, err := applied(`{"trackerReplace":[1,"http://e/announce",2,"udp://f:1"],"trackerRemove":[0]}`)
	if got := fmt.Sprint(r.Trackers); err != nil || got != "[[http://e/announce] [udp://f:1]]" {
		t.Error(got, err)
	}
	for _, list := range []string{`[0]`, `[3,"udp://f:1"]`, `[-1,"udp://f:1"]`, `["udp://f:1",0]`, `[0,"ftp://f"]`} {
		if _, err := applied(`{"trackerReplace":` + list + `}`); err == nil {
			t.Error(list, "passes")
		}
	}
}

func FuzzArgumentsNameOnlyFilesThatExist(f *testing.F) {
	for _, seed := range []string{
		`{"files-unwanted":[0,2],"priority-high":[],"uploadLimited":1,"labels":["a"],"seedRatioLimit":1.5}`,
		`{"trackerAdd":["udp://d:1"],"trackerRemove":[1],"trackerReplace":[0,"http://e/announce"]}`,
		`{"trackerList":"http://a/\r\n\r\nudp://b:1"}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, arguments string) {
		r, err := applied(arguments)
		outOfRange := func(file int) bool { return file < 0 || file >= files }
		if err == nil && slices.ContainsFunc(slices.Concat(r.Skip, r.High, r.Low), outOfRange) {
			t.Errorf("%+v", r.Choice)
		}
	})
}
