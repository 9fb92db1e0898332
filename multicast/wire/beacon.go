package wire

import (
	"encoding/binary"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Beacon shows that the beam is alive, and how far its numbering has come.
type Beacon struct {
	Interval time.Duration // the longest wait for the next one
	Rate     units.Rate    // of the beam, on the wire
	Warrant  Warrant       // empty where the tracker signs
}

// Kind returns KindBeacon.
func (Beacon) Kind() Kind { return KindBeacon }

// Append appends the body.
func (n Beacon) Append(b []byte) []byte {
	b = binary.AppendUvarint(appendDuration(b, n.Interval), uint64(n.Rate))
	if len(n.Warrant) > 0 {
		b = append(cursor.AppendInt(b, len(n.Warrant)), n.Warrant...)
	}
	return b
}

// ParseBeacon reads a body. Later versions may add fields at its end.
func ParseBeacon(body []byte) (Beacon, error) {
	c := cursor.New(body)
	n := Beacon{Interval: readDuration(&c), Rate: units.Rate(c.Uint64())}
	if c.More() {
		n.Warrant = c.Bytes(c.Int(warrantSize))
	}
	if n.Interval == 0 || n.Rate <= 0 {
		c.Fail()
	}
	return n, c.Err()
}

const maxDuration = 24 * time.Hour

func appendDuration(b []byte, d time.Duration) []byte {
	return cursor.AppendInt(b, int(min(d, maxDuration).Milliseconds()))
}

func readDuration(c *cursor.Cursor) time.Duration {
	return time.Duration(c.Int(int(maxDuration.Milliseconds()))) * time.Millisecond
}
