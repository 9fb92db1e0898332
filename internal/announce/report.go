package announce

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

// Limits of a report.
const (
	MaxReportSize = upgrade.MaxFrame
	MaxDeficits   = 4096
	// MaxBegun and MaxBegunSymbols bound the pieces that a dish may report as
	// begun, and their symbols together.
	MaxBegun        = 8192
	MaxBegunSymbols = 1 << 22
	MaxKeyLength    = 128

	reportVersion = 2

	lossScale    = 10000
	fillScale    = 100
	flagHearing  = 1
	flagFull     = 2
	flagNameless = 4
)

// Report is what a dish tells the tracker between announces.
type Report struct {
	Identity        // zero on a stream, whose first report gave it
	Number   uint64 // one more than the last report's
	// Pieces holds every piece if Full, and else those gained since the last report.
	Pieces  bitfield.Bitfield
	Full    bool
	Hearing bool
	Heard   uint64 // the frame up to which the report accounts for the sky
	Loss    float64
	// Deficits has the symbols still needed in each generation that was heard in
	// part, and Begun the symbols on disk of each unfinished piece. Unless the
	// report is Full they hold only what changed, and a zero value withdraws an entry.
	Deficits map[generation.Key]int
	Begun    map[int]bitfield.Bitfield
	FromSky  int64 // the bytes that the sky has brought so far
	Viewing  Viewing
	// Reception is of the frames since the last report, up to Heard.
	Reception Reception
}

// Reception is how a dish has fared with a run of the beam's frames.
type Reception struct {
	Frames  uint64  // that were sent
	Lost    uint64  // on the way
	Spilled uint64  // by its own buffers
	Fill    float64 // of its buffers, at the end
}

// Since returns what has been added to an earlier count.
func (r Reception) Since(earlier Reception) Reception {
	frames := r.Frames - earlier.Frames
	lost := r.Lost - earlier.Lost
	// A frame may be spilled before it is counted as sent, and a report that says so would be refused.
	spilled := min(r.Spilled-earlier.Spilled, frames-lost)
	return Reception{frames, lost, spilled, r.Fill}
}

// Viewing is where playback stands.
type Viewing struct {
	// At counts from the torrent's first byte, or for a layered video from its first segment.
	At   time.Duration
	Rate int64 // bytes a second; 1 for a layered video, and zero if nothing is being played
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
	if r.Identity == (Identity{}) {
		b = append(b, reportVersion, flags|flagNameless)
	} else {
		b = append(append(append(b, reportVersion, flags), r.InfoHash[:]...), r.PeerID[:]...)
		b = append(cursor.AppendInt(b, len(r.Key)), r.Key...)
	}
	b = binary.AppendUvarint(binary.AppendUvarint(b, r.Number), r.Heard)
	b = r.Pieces.Append(cursor.AppendInt(b, int(math.Round(r.Loss*lossScale))))
	b = cursor.AppendInt(b, len(r.Deficits))
	for key, deficit := range r.Deficits {
		b = cursor.AppendInt(append(cursor.AppendInt(b, len(key)), key...), deficit)
	}
	b = cursor.AppendInt(b, len(r.Begun))
	for piece, symbols := range r.Begun {
		b = symbols.Append(cursor.AppendInt(b, piece))
	}
	// The rest is numbers, of which the zeros at the end are left out.
	n := r.Reception
	rest := []uint64{uint64(r.FromSky), uint64(r.Viewing.Rate), uint64(r.Viewing.At.Milliseconds()), n.Frames, n.Lost, n.Spilled, uint64(math.Round(n.Fill * fillScale))}
	for len(rest) > 0 && rest[len(rest)-1] == 0 {
		rest = rest[:len(rest)-1]
	}
	for _, number := range rest {
		b = binary.AppendUvarint(b, number)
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
	r := Report{
		Hearing: flags&flagHearing != 0, Full: flags&flagFull != 0,
		Deficits: map[generation.Key]int{}, Begun: map[int]bitfield.Bitfield{},
	}
	if flags&flagNameless == 0 {
		copy(r.InfoHash[:], c.Bytes(len(r.InfoHash)))
		copy(r.PeerID[:], c.Bytes(len(r.PeerID)))
		r.Key = string(c.Bytes(c.Int(MaxKeyLength)))
	}
	r.Number, r.Heard = c.Uint64(), c.Uint64()
	r.Loss = float64(c.Int(lossScale)) / lossScale
	r.Pieces = bitfield.Read(&c, torrentfile.MaxPieces)
	for range c.Int(MaxDeficits) {
		key := generation.Key(c.Bytes(c.Int(generation.MaxEncoded)))
		r.Deficits[key] = c.Int(generation.MaxSymbols)
	}
	room := MaxBegunSymbols
	for range c.Int(MaxBegun) {
		piece := c.Int(r.Pieces.Len() - 1)
		symbols := bitfield.Read(&c, room)
		r.Begun[piece], room = symbols, room-symbols.Len()
	}
	next := func(most uint64) uint64 {
		if !c.More() {
			return 0
		}
		return min(c.Uint64(), most)
	}
	const most = 1 << 40
	r.FromSky = int64(next(math.MaxInt64))
	if rate, at := next(most), next(most); rate > 0 {
		r.Viewing = Viewing{time.Duration(at) * time.Millisecond, int64(rate)}
	}
	n := &r.Reception
	n.Frames = next(most)
	n.Lost = next(n.Frames)
	n.Spilled, n.Fill = next(n.Frames-n.Lost), float64(next(fillScale))/fillScale
	return r, c.Err()
}

// Receipt is the answer to a report.
type Receipt struct {
	IntervalMS int    `bencode:"interval ms"` // the longest wait before the next report
	GapMS      int    `bencode:"gap ms"`      // the least
	Seq        uint64 `bencode:"seq"`         // plans after this frame take the report into account
	Counted    bool   `bencode:"counted"`     // the promises are meant for this peer
	WantFull   bool   `bencode:"want full,omitempty"`
}

// Interval returns IntervalMS as a duration.
func (r Receipt) Interval() time.Duration { return time.Duration(r.IntervalMS) * time.Millisecond }

// Gap returns GapMS as a duration.
func (r Receipt) Gap() time.Duration { return time.Duration(r.GapMS) * time.Millisecond }
