package announce

import (
	"encoding/binary"
	"math"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Limits of a report.
const (
	MaxReportSize = 1 << 20
	MaxDeficits   = 4096
	MaxKeyLength  = 128

	reportVersion = 1
	maxPieces     = 1 << 21
	lossScale     = 10000
	flagHearing   = 1
	flagFull      = 2
)

// Report is what a dish tells the tracker between announces.
type Report struct {
	Identity
	Number uint64 // one more than the last report's
	// Pieces holds every piece if Full, and else those gained since the last report.
	Pieces  bitfield.Bitfield
	Full    bool
	Hearing bool
	Heard   uint64 // the frame up to which the report accounts for the sky
	Loss    float64
	// Deficits has the symbols still needed in each generation that was heard
	// in part: zero for a finished slice of an unfinished piece.
	Deficits map[generation.Key]int
}

// Append appends the report as a request body.
func (r Report) Append(b []byte) []byte {
	var flags byte
	if r.Hearing {
		flags |= flagHearing
	}
	if r.Full {
		flags |= flagFull
	}
	b = append(append(append(b, reportVersion, flags), r.InfoHash[:]...), r.PeerID[:]...)
	b = append(cursor.AppendInt(b, len(r.Key)), r.Key...)
	b = binary.AppendUvarint(binary.AppendUvarint(b, r.Number), r.Heard)
	b = r.Pieces.Append(cursor.AppendInt(b, int(math.Round(r.Loss*lossScale))))
	b = cursor.AppendInt(b, len(r.Deficits))
	for key, deficit := range r.Deficits {
		b = cursor.AppendInt(append(cursor.AppendInt(b, len(key)), key...), deficit)
	}
	return b
}

// ParseReport reads a request body. Later versions may add fields at its end.
func ParseReport(body []byte) (Report, error) {
	c := cursor.New(body)
	if c.Byte() != reportVersion {
		c.Fail()
	}
	flags := c.Byte()
	r := Report{Hearing: flags&flagHearing != 0, Full: flags&flagFull != 0, Deficits: map[generation.Key]int{}}
	copy(r.InfoHash[:], c.Bytes(len(r.InfoHash)))
	copy(r.PeerID[:], c.Bytes(len(r.PeerID)))
	r.Key = string(c.Bytes(c.Int(MaxKeyLength)))
	r.Number, r.Heard = c.Uint64(), c.Uint64()
	r.Loss = float64(c.Int(lossScale)) / lossScale
	r.Pieces = bitfield.Read(&c, maxPieces)
	for range c.Int(MaxDeficits) {
		key := generation.Key(c.Bytes(c.Int(generation.MaxEncoded)))
		r.Deficits[key] = c.Int(generation.MaxSymbols)
	}
	return r, c.Err()
}

// Receipt is the answer to a report.
type Receipt struct {
	IntervalMS int    `bencode:"interval ms"` // the wait before the next report
	Seq        uint64 `bencode:"seq"`         // plans after this frame take the report into account
	Counted    bool   `bencode:"counted"`     // the peer counts towards the threshold
	WantFull   bool   `bencode:"want full,omitempty"`
}
