package store

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Family is a version of IP.
type Family int

// The families.
const (
	V4 Family = iota
	V6
)

// FamilyOf returns an address's.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return V4
	}
	return V6
}

// Flags say what a peer is.
type Flags uint16

// The flags.
const (
	Seed     Flags = 1 << iota
	Paused         // a partial seed, as in BEP 21
	Finished       // its "completed" has been counted
	Dish           // it has one, and lacks some of the torrent
	Origin         // it is a tracker's own seed
	Checking       // it is hashing what it has
	Gone           // in a record: it has stopped
)

// Peer is one peer in one swarm. It is small and holds no pointer, since a tracker keeps millions.
type Peer struct {
	ID      announce.PeerID
	Secret  [8]byte // a digest of its announce key; zero if it gave none
	Place   place.Place
	Passkey uint32 // the number of the one that it came with
	Flags   Flags

	milli uint16    // of the later of seen
	seen  [2]uint32 // by family, in Unix seconds; zero where it has no address
	port  [2]uint16
	v4    [4]byte
	v6    [16]byte
}

// Is reports whether the peer has any of the flags.
func (p *Peer) Is(f Flags) bool { return p.Flags&f != 0 }

// Mark sets or clears flags.
func (p *Peer) Mark(f Flags, on bool) {
	p.Flags &^= f
	if on {
		p.Flags |= f
	}
}

// Addr returns the peer's address in a family, which is not valid if it has none.
func (p *Peer) Addr(f Family) netip.AddrPort {
	switch {
	case p.seen[f] == 0:
		return netip.AddrPort{}
	case f == V4:
		return netip.AddrPortFrom(netip.AddrFrom4(p.v4), p.port[f])
	}
	return netip.AddrPortFrom(netip.AddrFrom16(p.v6), p.port[f])
}

// AnyAddr returns its IPv4 address, or else its other.
func (p *Peer) AnyAddr() netip.AddrPort {
	if p.seen[V4] != 0 {
		return p.Addr(V4)
	}
	return p.Addr(V6)
}

// SeenIn returns when the peer last came from its address in a family, to the second.
func (p *Peer) SeenIn(f Family) time.Time { return time.Unix(int64(p.seen[f]), 0) }

// Seen returns when the peer last came. It orders the records of several trackers.
func (p *Peer) Seen() time.Time {
	return time.Unix(int64(max(p.seen[V4], p.seen[V6])), int64(p.milli)*int64(time.Millisecond))
}

// See notes that the peer has come from an address, later than it last did whatever the clock says.
func (p *Peer) See(now time.Time, addr netip.AddrPort) {
	if next := p.Seen().Add(time.Millisecond); now.Before(next) {
		now = next
	}
	f := FamilyOf(addr.Addr())
	p.seen[f], p.milli, p.port[f] = uint32(now.Unix()), uint16(now.Nanosecond()/int(time.Millisecond)), addr.Port()
	if f == V4 {
		p.v4 = addr.Addr().As4()
	} else {
		p.v6 = addr.Addr().As16()
	}
}

// Forget drops the peer's address in a family.
func (p *Peer) Forget(f Family) { p.seen[f] = 0 }

// Record is an entry of the log: a peer as an announce left it.
type Record struct {
	InfoHash torrentfile.Hash
	Peer
	// These matter only where the torrent is published.
	Location      string
	Left, FromSky int64 // Left is negative if it is unknown
}

// Append appends the record.
func (r *Record) Append(b []byte) []byte {
	b = append(append(append(b, r.InfoHash[:]...), r.ID[:]...), r.Secret[:]...)
	for _, n := range []uint64{uint64(r.Flags), uint64(r.Passkey), uint64(r.milli), uint64(max(-1, r.Left)) + 1, uint64(r.FromSky)} {
		b = binary.AppendUvarint(b, n)
	}
	for f, ip := range [][]byte{r.v4[:], r.v6[:]} {
		b = binary.AppendUvarint(b, uint64(r.seen[f]))
		if r.seen[f] != 0 {
			b = cursor.AppendInt(append(b, ip...), int(r.port[f]))
		}
	}
	return append(cursor.AppendInt(r.Place.Append(b), len(r.Location)), r.Location...)
}

// EachRecord reads a segment of the log.
func EachRecord(segment []byte, take func(*Record)) error {
	var r Record
	for c := cursor.New(segment); c.More(); take(&r) {
		r = Record{}
		for _, field := range [][]byte{r.InfoHash[:], r.ID[:], r.Secret[:]} {
			copy(field, c.Bytes(len(field)))
		}
		r.Flags, r.Passkey, r.milli = Flags(c.Int(math.MaxUint16)), uint32(c.Uint64()), uint16(c.Int(999))
		r.Left, r.FromSky = int64(c.Uint64()-1), int64(c.Uint64())
		for f, ip := range [][]byte{r.v4[:], r.v6[:]} {
			r.seen[f] = uint32(c.Uint64())
			if r.seen[f] != 0 {
				copy(ip, c.Bytes(len(ip)))
				r.port[f] = uint16(c.Int(math.MaxUint16))
			}
		}
		r.Place = place.Read(&c)
		r.Location = string(c.Bytes(c.Int(announce.MaxLocationLength)))
		if c.Err() != nil || r.seen == [2]uint32{} {
			return ErrDamaged
		}
	}
	return nil
}
