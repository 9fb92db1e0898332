package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/remedy"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestAdviceIsAddedOnceAndKeepsTheCause(t *testing.T) {
	cause := fmt.Errorf("set/pipe: %w", torrentfile.ErrExcludable)
	advised := withAdvice(fmt.Errorf("publishing: %w", withAdvice(cause)))
	if strings.Count(advised.Error(), "--exclude") != 1 || !errors.Is(advised, cause) {
		t.Error(advised)
	}
	if got := withAdvice(io.EOF); got.Error() != "EOF" || withAdvice(nil) != nil {
		t.Error("an error that has no row became", got)
	}
}

func TestAdviceCanReplaceAPartOfTheMessage(t *testing.T) {
	row := advice{replaces: "a key file", text: "--key-file"}
	if got := row.addTo("put it in a key file instead"); got != "put it in --key-file instead" {
		t.Error(got)
	}
}

func TestAnErrorInTheLogGetsItsAdvice(t *testing.T) {
	var log bytes.Buffer
	logger := newOutput(io.Discard, &log).logger()
	logger.With("torrent", "set").Warn("not published", "error", torrentfile.ErrExcludable)
	wantAll(t, log.String(), "--exclude")
}

func TestErrorsAboutKeysTorrentsAndFramesGetTheirAdvice(t *testing.T) {
	_, shortKey := keytext.ParsePublic("abc")
	_, secretKey := keytext.ParsePublic(keytext.Secret([32]byte{}))
	_, magnet := torrentfile.Parse([]byte("magnet:?dn=x"))
	_, noFile := new(torrentfile.Torrent).Select([]string{"x"}, 1)
	for want, err := range map[string]error{
		"is the 64 hexadecimal digits that 'sattorrent key' prints, and this has 3": shortKey,
		"secret key, which belongs in --key-file":                                   secretKey,
		"not a key as 'sattorrent key --seal' prints it":                            keytext.ErrNotSecretKey,
		"no key; 'sattorrent key --seal' prints one":                                keytext.ErrNoKey,
		"give 'sattorrent add' the link itself":                                     magnet,
		"'sattorrent info' lists them":                                              noFile,
		"a smaller --mtu":                                                           remedy.ErrOversized,
	} {
		wantAll(t, withAdvice(err).Error(), want)
	}
}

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
		if got := withAdviceForAPI(fmt.Errorf("%w: details", cause)).Error(); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}
