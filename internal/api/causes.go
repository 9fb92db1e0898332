package api

import "errors"

// These are causes of refusal that a setting would mend. The command recognises them, and names its flag.
var (
	ErrNoFolders     = errors.New("the tracker may read no folder")
	ErrNoStationBeam = errors.New("the tracker leaves no beam to a station")
	ErrWrongBeam     = errors.New("the beam must be one of those that the tracker leaves to stations")
	ErrNoPasskey     = errors.New("has no passkey") // it follows the site's name

	ErrWrongToken        = errors.New("the token is missing or wrong")
	ErrWrongStationToken = errors.New("the token is missing or wrong")
	ErrNoToken           = errors.New("has no token") // it stands inside a sentence about the tracker
)
