package wire

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Beacon is sent at intervals, even on an idle beam. It shows that the beam is alive, and its signature vouches for the
// frame numbers up to its own.
type Beacon struct {
	Interval time.Duration // the longest wait for the next beacon
	Rate     units.Rate    // the beam's rate on the wire
	Warrant  Warrant       // empty if the tracker signs the frames itself
	// Group is where the beam is sent, which tells beams apart. A sender of the first release leaves it out.
	Group netip.AddrPort
}

// Kind returns KindBeacon.
func (Beacon) Kind() Kind { return KindBeacon }

// Append appends the body.
func (n Beacon) Append(b []byte) []byte {
	b = appendDuration(b, n.Interval)
	b = binary.AppendUvarint(b, uint64(n.Rate))
	if len(n.Warrant) > 0 || n.Group.IsValid() {
		b = cursor.AppendInt(b, len(n.Warrant))
		b = append(b, n.Warrant...)
	}
	if n.Group.IsValid() {
		b = appendAddrPort(b, n.Group)
	}
	return b
}

// ParseBeacon reads a body. Later versions may add fields at its end.
func ParseBeacon(body []byte) (Beacon, error) {
	c := cursor.New(body)
	var n Beacon
	n.Interval = readDuration(&c)
	n.Rate = units.Rate(c.Uint64())
	if c.More() {
		n.Warrant = c.Bytes(c.Int(warrantSize))
	}
	if c.More() {
		n.Group = readAddrPort(&c)
	}
	if n.Interval == 0 || n.Rate <= 0 {
		c.Fail()
	}
	return n, c.Err()
}

// appendAddrPort appends the length of the address, the address and the port.
func appendAddrPort(b []byte, addr netip.AddrPort) []byte {
	ip := addr.Addr().AsSlice()
	b = append(b, byte(len(ip)))
	b = append(b, ip...)
	return binary.BigEndian.AppendUint16(b, addr.Port())
}

func readAddrPort(c *cursor.Cursor) netip.AddrPort {
	length := int(c.Byte())
	ip, ok := netip.AddrFromSlice(c.Bytes(length))
	if !ok {
		c.Fail()
	}
	high := uint16(c.Byte())
	low := uint16(c.Byte())
	return netip.AddrPortFrom(ip, high<<8|low)
}

// maxDuration is the longest duration that a frame can hold. Durations are written in milliseconds.
const maxDuration = 24 * time.Hour

func appendDuration(b []byte, d time.Duration) []byte {
	return cursor.AppendInt(b, int(min(d, maxDuration).Milliseconds()))
}

func readDuration(c *cursor.Cursor) time.Duration {
	return time.Duration(c.Int(int(maxDuration.Milliseconds()))) * time.Millisecond
}
