// Package place says where a peer is in the network, so that peers can prefer others that are cheap to reach. Start
// with Place and Parse.
package place

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"strconv"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Place is a site within an autonomous system. Either field is zero if it is unknown.
type Place struct {
	Site uint32 `bencode:"site,omitempty"` // a hash of the site's name
	AS   uint32 `bencode:"as,omitempty"`
}

// Parse reads a site's name, an autonomous system such as AS64500, or both with
// a slash between. Case and spacing do not matter.
func Parse(location string) (p Place) {
	var site []string
	folded := cases.Fold().String(norm.NFKC.String(location))
	for part := range strings.SplitSeq(folded, "/") {
		part = strings.Join(strings.Fields(part), " ")
		digits, isAS := strings.CutPrefix(part, "as")
		n, err := strconv.ParseUint(strings.TrimLeft(digits, "n "), 10, 32) // also "ASN 64500"
		if isAS && err == nil {
			p.AS = uint32(n)
		} else if part != "" {
			site = append(site, part)
		}
	}
	if len(site) > 0 {
		sum := sha256.Sum256([]byte(strings.Join(site, "/")))
		p.Site = max(1, binary.BigEndian.Uint32(sum[:])) // zero would mean unknown
	}
	return p
}

// Or returns p with its unknown fields taken from other.
func (p Place) Or(other Place) Place {
	if p.Site == 0 {
		p.Site = other.Site
	}
	if p.AS == 0 {
		p.AS = other.AS
	}
	return p
}

// Known reports whether anything is known of the place.
func (p Place) Known() bool { return p != Place{} }

// Near reports whether two places share a site or an autonomous system.
func (p Place) Near(other Place) bool {
	sameSite := p.Site != 0 && p.Site == other.Site
	sameAS := p.AS != 0 && p.AS == other.AS
	return sameSite || sameAS
}

// Append appends the place as two varints.
func (p Place) Append(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(p.Site))
	return binary.AppendUvarint(b, uint64(p.AS))
}

// Read reads what Append wrote.
func Read(c *cursor.Cursor) Place {
	site := c.Uint64()
	as := c.Uint64()
	if site > math.MaxUint32 || as > math.MaxUint32 {
		c.Fail()
	}
	return Place{uint32(site), uint32(as)}
}
