// Package locate finds a peer's place from its address. It looks in the operator's table of ranges (table.go), and in a
// MaxMind-format database of autonomous systems. Start at [Locator.Place]. It imports only leaves.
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

// Locator maps addresses to places. It is safe for concurrent use. A nil one knows no address.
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
	if databasePath != "" {
		l.database, err = readDatabase(databasePath)
		if err != nil {
			return nil, err
		}
	}
	return l, nil
}

func readDatabase(path string) (*maxminddb.Reader, error) {
	// The file is read and not mapped, so that overwriting it cannot crash the process.
	data, err := inputfile.Read(path, maxDatabaseSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	database, err := maxminddb.OpenBytes(data)
	if err != nil {
		return nil, fmt.Errorf("%s is not a MaxMind database (.mmdb); unpack it if it is an archive: %w", path, err)
	}

	kind := database.Metadata.DatabaseType
	geographic := strings.Contains(kind, "City") || strings.Contains(kind, "Country")
	if geographic && !strings.Contains(kind, "ASN") {
		return nil, fmt.Errorf("%s is a %q database, which holds no autonomous systems; use an ASN one", path, kind)
	}
	return database, nil
}

// Place returns where a peer is. The location that the peer gives comes first. The table, and then the database, fill
// in what is still unknown.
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
		// If the database lacks the address, the system stays unknown.
		_ = l.database.Lookup(addr).DecodePath(&at.AS, "autonomous_system_number")
	}
	return at
}

// Name returns a place's name for people: the site as the table spells it, or else the autonomous system, or "".
func (l *Locator) Name(at place.Place) string {
	switch {
	case l != nil && l.table.names[at.Site] != "":
		return l.table.names[at.Site]
	case at.AS != 0:
		return fmt.Sprint("AS", at.AS)
	}
	return ""
}
