package wire

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Beacon shows that the beam is alive, and how far its numbering has come.
type Beacon struct {
	Interval time.Duration // the longest wait for the next one
	Rate     units.Rate    // of the beam, on the wire
	Warrant  Warrant       // empty where the tracker signs
	// Group names the beam by where it is sent. A sender of the first release leaves it out.
	Group netip.AddrPort
}

// Kind returns KindBeacon.
func (Beacon) Kind() Kind { return KindBeacon }

// Append appends the body.
func (n Beacon) Append(b []byte) []byte {
	b = binary.AppendUvarint(appendDuration(b, n.Interval), uint64(n.Rate))
	if len(n.Warrant) > 0 || n.Group.IsValid() {
		b = append(cursor.AppendInt(b, len(n.Warrant)), n.Warrant...)
	}
	if n.Group.IsValid() {
		b = appendAddrPort(b, n.Group)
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
	ip, ok := netip.AddrFromSlice(c.Bytes(int(c.Byte())))
	if !ok {
		c.Fail()
	}
	return netip.AddrPortFrom(ip, uint16(c.Byte())<<8|uint16(c.Byte()))
}

const maxDuration = 24 * time.Hour

func appendDuration(b []byte, d time.Duration) []byte {
	return cursor.AppendInt(b, int(min(d, maxDuration).Milliseconds()))
}

func readDuration(c *cursor.Cursor) time.Duration {
	return time.Duration(c.Int(int(maxDuration.Milliseconds()))) * time.Millisecond
}
