// Package place says where a peer is, as far as it matters to the cost of
// reaching it. It imports only leaves.
package place

import (
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Place is a site within an autonomous system. Either is zero if unknown.
type Place struct {
	Site uint32 `bencode:"site,omitempty"` // a digest of its name
	AS   uint32 `bencode:"as,omitempty"`
}

// Parse reads a site's name, an autonomous system such as AS64500, or both with
// a slash between. Case and spacing do not matter.
func Parse(location string) (p Place) {
	var site []string
	for part := range strings.SplitSeq(cases.Fold().String(norm.NFKC.String(location)), "/") {
		part = strings.Join(strings.Fields(part), " ")
		digits, isAS := strings.CutPrefix(part, "as")
		if n, err := strconv.ParseUint(strings.TrimLeft(digits, "n "), 10, 32); isAS && err == nil {
			p.AS = uint32(n)
		} else if part != "" {
			site = append(site, part)
		}
	}
	if len(site) > 0 {
		sum := sha256.Sum256([]byte(strings.Join(site, "/")))
		p.Site = max(1, binary.BigEndian.Uint32(sum[:]))
	}
	return p
}

// Or fills in what p leaves unknown.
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
	return p.Site != 0 && p.Site == other.Site || p.AS != 0 && p.AS == other.AS
}

// Append appends the place as two varints.
func (p Place) Append(b []byte) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(p.Site)), uint64(p.AS))
}

// Read reads what Append wrote.
func Read(c *cursor.Cursor) Place {
	site := c.Uint64()
	as := c.Uint64()
	if site|as > 1<<32-1 {
		c.Fail()
	}
	return Place{uint32(site), uint32(as)}
}
