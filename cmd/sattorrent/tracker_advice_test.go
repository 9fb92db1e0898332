package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
)

func TestARefusalNamesTheFlagThatWouldHelp(t *testing.T) {
	for cause, want := range map[error]string{
		api.ErrNoFolders:         "start it with --dir or --allow",
		api.ErrNoStationBeam:     "start it with --station",
		api.ErrWrongBeam:         "--beam must be one of",
		api.ErrNoPasskey:         "'sattorrent passkey list'",
		api.ErrWrongToken:        "the tracker's --token as --token",
		api.ErrWrongStationToken: "the tracker's --station-token",
		api.ErrNoToken:           "has no --token",
		errors.New("the beam"):   "the beam: details",
	} {
		if got := addFlagAdvice(fmt.Errorf("%w: details", cause)).Error(); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}
