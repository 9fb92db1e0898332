package main

import (
	"errors"
	"fmt"
	"strings"

	originseed "github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/internal/api"
)

// addFlagAdvice adds the flag or the command that would help to an error of the tracker's API.
func addFlagAdvice(err error) error {
	const giveToken = "%w; give the tracker's %s as --token or SATTORRENT_TOKEN"
	switch {
	case errors.Is(err, api.ErrNoFolders):
		return fmt.Errorf("%w; start it with --dir or --allow, or publish a .torrent for it to fetch", err)
	case errors.Is(err, api.ErrNoStationBeam):
		return fmt.Errorf("%w; start it with --station", err)
	case errors.Is(err, api.ErrWrongBeam):
		return errors.New(strings.Replace(err.Error(), "the beam", "--beam", 1))
	case errors.Is(err, api.ErrNoPasskey):
		return fmt.Errorf("%w; 'sattorrent passkey list' shows who does", err)
	case errors.Is(err, api.ErrWrongToken):
		return fmt.Errorf(giveToken, err, "--token")
	case errors.Is(err, api.ErrWrongStationToken):
		return fmt.Errorf(giveToken, err, "--station-token, or its --token if it has none,")
	case errors.Is(err, api.ErrNoToken):
		return errors.New(strings.Replace(err.Error(), "no token", "no --token", 1))
	}
	return err
}

// trackerSeed is a seed that names its flag when its port is taken.
type trackerSeed struct{ *originseed.Seed }

func (s trackerSeed) Listen() (port uint16, peerID [20]byte, err error) {
	port, peerID, err = s.Seed.Listen()
	if err != nil {
		err = fmt.Errorf("%w; choose another port with --seed-port", err)
	}
	return port, peerID, err
}
