package stream

import "github.com/sattorrent/sattorrent/internal/playback"

type (
	// Policy is how a viewer chooses the pieces to fetch. docs/streaming.md compares them.
	Policy = playback.Policy
	// View is what a policy knows of the playback and the swarm.
	View = playback.View
)

// The policies.
const (
	BISE       = playback.BISE // the default
	BICS       = playback.BICS
	BIS        = playback.BIS
	BiToS      = playback.BiToS
	Sequential = playback.Sequential
	Rarest     = playback.Rarest
)
