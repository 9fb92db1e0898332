// Package locate finds a peer's place from its address: in the operator's table
// of ranges, or in a MaxMind-format database of autonomous systems. It imports
// only leaves.
package locate

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/oschwald/maxminddb-golang/v2"

	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/internal/place"
)

// maxDatabaseSize is some twenty times the size of MaxMind's own database of autonomous systems.
const maxDatabaseSize = 256 << 20

// Locator is safe for concurrent use. A nil one knows no address.
type Locator struct {
	table    table
	database *maxminddb.Reader
}

// Open reads a table and a database. Either path may be empty.
func Open(tablePath, databasePath string) (l *Locator, err error) {
	l = new(Locator)
	if tablePath != "" {
		l.table, err = readTable(tablePath)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", tablePath, err)
		}
	}
	if databasePath == "" {
		return l, nil
	}
	// Read, not mapped, so that an update of the file cannot pull it from under us.
	data, err := inputfile.Read(databasePath, maxDatabaseSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", databasePath, err)
	}
	l.database, err = maxminddb.OpenBytes(data)
	if err != nil {
		return nil, fmt.Errorf("%s is not a MaxMind database (.mmdb); unpack it if it is an archive: %w", databasePath, err)
	}
	if kind := l.database.Metadata.DatabaseType; (strings.Contains(kind, "City") || strings.Contains(kind, "Country")) && !strings.Contains(kind, "ASN") {
		return nil, fmt.Errorf("%s is a %q database, which holds no autonomous systems; use an ASN one", databasePath, kind)
	}
	return l, nil
}

// Place returns where a peer is. What it says itself comes first, then the
// table, then the database.
func (l *Locator) Place(addr netip.Addr, location string) place.Place {
	var at place.Place
	if location != "" {
		at = place.Parse(location)
	}
	if l == nil {
		return at
	}
	at = at.Or(l.table.find(addr))
	if at.AS == 0 && l.database != nil {
		_ = l.database.Lookup(addr).DecodePath(&at.AS, "autonomous_system_number") // an address that it lacks has no place
	}
	return at
}

// Name returns what the table calls a place's site, or else its autonomous system, or nothing.
func (l *Locator) Name(at place.Place) string {
	switch {
	case l != nil && l.table.names[at.Site] != "":
		return l.table.names[at.Site]
	case at.AS != 0:
		return fmt.Sprint("AS", at.AS)
	}
	return ""
}
