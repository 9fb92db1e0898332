package wire

import (
	"encoding/binary"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
)

const (
	maxPlanPieces = 1 << 24
	// planFields is more than a plan's signature and fixed fields take beyond a
	// symbol's header.
	planFields = 64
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
}

// Kind returns KindPlan.
func (Plan) Kind() Kind { return KindPlan }

// Append appends the body.
func (p Plan) Append(b []byte) []byte {
	b = appendDuration(binary.BigEndian.AppendUint32(b, uint32(p.Stream)), p.Lull)
	return p.Promised.Append(cursor.AppendInt(b, p.First))
}

// ParsePlan reads a body. Later versions may add fields at its end.
func ParsePlan(body []byte) (Plan, error) {
	c := cursor.New(body)
	p := Plan{Stream: Stream(c.Uint32()), Lull: readDuration(&c), First: c.Int(maxPlanPieces)}
	p.Promised = bitfield.Read(&c, maxPlanPieces)
	return p, c.Err()
}

// Split cuts a plan into as many as it takes to keep each frame within
// MaxFrame(symbolSize).
func (p Plan) Split(symbolSize int) []Plan {
	if len(p.Promised.Append(nil)) <= symbolSize-planFields {
		return []Plan{p}
	}
	n := p.Promised.Len()
	head, tail := p, p
	head.Promised = p.Promised.Slice(0, n/2)
	tail.First, tail.Promised = p.First+n/2, p.Promised.Slice(n/2, n)
	return append(head.Split(symbolSize), tail.Split(symbolSize)...)
}
