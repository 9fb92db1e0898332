package wire

import (
	"encoding/binary"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
)

const (
	maxPlanPieces = 1 << 24
	// planFields is more than the signature and fixed fields of a plan or a roster take beyond a
	// symbol's header.
	planFields  = 64
	flagWaiting = 1
)

// Plan says which pieces of a torrent the sky promises to bring. It replaces
// what earlier plans said of the pieces First..First+Promised.Len()-1.
type Plan struct {
	Stream Stream
	// Lull is the longest that the stream may go without a symbol. After that
	// its promises are overdue.
	Lull     time.Duration
	First    int
	Promised bitfield.Bitfield
	// Waiting says that the broadcast has yet to start, so that no lull has begun.
	Waiting bool
}

// Kind returns KindPlan.
func (Plan) Kind() Kind { return KindPlan }

// Append appends the body.
func (p Plan) Append(b []byte) []byte {
	b = appendDuration(binary.BigEndian.AppendUint32(b, uint32(p.Stream)), p.Lull)
	b = p.Promised.Append(cursor.AppendInt(b, p.First))
	if p.Waiting {
		b = append(b, flagWaiting)
	}
	return b
}

// ParsePlan reads a body. Later versions may add fields at its end.
func ParsePlan(body []byte) (Plan, error) {
	c := cursor.New(body)
	p := Plan{Stream: Stream(c.Uint32()), Lull: readDuration(&c), First: c.Int(maxPlanPieces)}
	p.Promised = bitfield.Read(&c, maxPlanPieces)
	p.Waiting = c.More() && c.Byte()&flagWaiting != 0
	return p, c.Err()
}

// Split cuts a plan into as many as it takes to keep each frame within
// MaxFrame(symbolSize).
func (p Plan) Split(symbolSize int) (parts []Plan) {
	for first, promised := range p.Promised.Split(symbolSize - planFields) {
		parts = append(parts, Plan{p.Stream, p.Lull, p.First + first, promised, p.Waiting})
	}
	return parts
}
