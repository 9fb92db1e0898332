package code

import "github.com/sattorrent/sattorrent/internal/generation"

// These say which bytes of a torrent are coded together. docs/coding.md explains them.
type (
	// Layout is how a torrent's bytes are cut into pieces.
	Layout = generation.Layout
	// Generation is a group of symbols that are coded together: the same range of each of some pieces.
	Generation = generation.Generation
	// Key is a generation's descriptor, as a value that can index a map.
	Key = generation.Key
	// Part is the share of one piece in a generation.
	Part = generation.Part
	// Source is where a torrent's pieces can be read.
	Source = generation.Source
	// Lead is what is sent of a generation ahead of its combinations.
	Lead = generation.Lead
)

// The leads.
const (
	NoLead  = generation.NoLead
	Sources = generation.Sources // the source symbols
	Sums    = generation.Sums    // for each symbol of the range, its XOR over the pieces
)
