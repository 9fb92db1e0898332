package api

import (
	"encoding/json"
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestTermsOutOfRangeAreNamed(t *testing.T) {
	largest := Terms{Priority: MaxPriority, Threshold: MaxThreshold, Tags: []string{strings.Repeat("x", MaxTagLength)}}
	if err := largest.Check(); err != nil {
		t.Error(err)
	}
	for cause, terms := range map[string]Terms{
		"priority":  {Priority: MaxPriority + 1},
		"threshold": {Threshold: -1},
		"8 tags":    {Tags: make([]string, MaxTags+1)},
		`""`:        {Tags: []string{""}},
		`"a,b"`:     {Tags: []string{"a,b"}},
		`"a\n"`:     {Tags: []string{"a\n"}},
		`"\xff"`:    {Tags: []string{"\xff"}},
		`"xxx`:      {Tags: []string{strings.Repeat("x", MaxTagLength+1)}},
	} {
		if err := terms.Check(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v: got %v, want an error with %s", terms, err, cause)
		}
	}
}

func TestASitesNameIsShortPlainText(t *testing.T) {
	for name, valid := range map[string]bool{
		"Café 7": true, "": false, " a": false, "a\x1b": false, "\xff": false, strings.Repeat("x", 129): false,
	} {
		if err := CheckSite(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestPathsThatAreNotUTF8SurviveJSON(t *testing.T) {
	sent := Request{Path: "caf\xe9", Dir: "d\xff"}
	var received Request
	must.Do(json.Unmarshal(must.Get(json.Marshal(sent.Packed())), &received))
	if got := must.Get(received.Unpacked()); got.Path != sent.Path || got.Dir != sent.Dir {
		t.Errorf("got %q and %q", got.Path, got.Dir)
	}

	received.Path = "other"
	if _, err := received.Unpacked(); err == nil {
		t.Error("a path was accepted in both forms at once")
	}
}

func TestARefusalKeepsItsTextAndItsCause(t *testing.T) {
	err := Refuse(ErrForbidden, fs.ErrPermission)
	if err.Error() != fs.ErrPermission.Error() || !errors.Is(err, fs.ErrPermission) {
		t.Errorf("the cause is lost in %v", err)
	}
	if !errors.Is(err, ErrForbidden) || errors.Is(err, ErrInvalid) {
		t.Errorf("%v is of the wrong kind", err)
	}
}

func TestThePublicStatusHidesSecretsAndLeavesTheOriginal(t *testing.T) {
	const secret = "SECRET"
	secrets := []string{secret}
	status := Status{
		AnnounceURL: secret,
		Beams:       []Beam{{Station: secret, Footprint: secrets}},
		Torrents: []Torrent{
			{Name: "open", Dir: secret, Problem: secret, Exclude: secrets, Warnings: secrets},
			{Private: true, Name: secret, InfoHash: secret, Terms: Terms{Tags: secrets}},
			{Sites: []Site{{Address: secret}}},
		},
	}
	asJSON := func(s Status) string { return string(must.Get(json.Marshal(s))) }

	before := asJSON(status)
	public := asJSON(status.Public())
	if strings.Contains(public, secret) || !strings.Contains(public, `"name":"open"`) {
		t.Errorf("the public sees %s", public)
	}
	if after := asJSON(status); after != before {
		t.Errorf("the original became %s", after)
	}
}
