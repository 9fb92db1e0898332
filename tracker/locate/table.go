package locate

import (
	"encoding/csv"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"go4.org/netipx"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/textfile"
)

const (
	maxTableSize  = 64 << 20
	maxLineLength = 64 << 10
	// maxNetworks is needed as well as a limit on size, since one short line of IPv6 can make 254 networks.
	maxNetworks = 4_000_000
)

var (
	addressLike = regexp.MustCompile(`^(\d+\.\d+\.|[[:xdigit:]]*:[[:xdigit:]]*:)`)
	typedRow    = regexp.MustCompile(`^\s*([[:xdigit:]]*[.:][[:xdigit:].:/]+(?: *- *[[:xdigit:].:]+)?) +([^\s,;|-].*)$`)
	siteHeading = regexp.MustCompile(`(?i)^(site|place|location)( name)?$`)
	comment     = regexp.MustCompile(`(^|\s)#.*`)
	quoted      = regexp.MustCompile(`"[^"]*"`)
)

// table maps networks to places. The narrowest network that holds an address decides first, and wider ones fill in what
// it leaves unknown.
type table struct {
	places  map[netip.Prefix]place.Place
	lengths []int             // the prefix lengths that occur, the longest first
	names   map[uint32]string // of the sites, as the file spells them
}

func (t table) find(addr netip.Addr) (at place.Place) {
	for _, bits := range t.lengths {
		if network, err := addr.Prefix(bits); err == nil {
			at = at.Or(t.places[network])
		}
	}
	return at
}

// readTable reads lines of a range and a place, as typed or as a spreadsheet saves them.
func readTable(path string) (table, error) {
	text, err := textfile.Read(path, maxTableSize)
	if err != nil {
		return table{}, err
	}
	t := table{places: map[netip.Prefix]place.Place{}, names: map[uint32]string{}}
	number := 0
	siteColumn := -1
	for line := range strings.Lines(string(text)) {
		number++
		if len(line) > maxLineLength {
			return t, fmt.Errorf("line %d is longer than the %d KiB limit", number, maxLineLength>>10)
		}
		cells := split(line)
		// A title and the columns' names may come before the first address.
		if len(t.places) == 0 && !slices.ContainsFunc(cells, addressLike.MatchString) {
			siteColumn = max(siteColumn, slices.IndexFunc(cells, siteHeading.MatchString))
			continue
		}
		if err := t.add(cells, siteColumn); err != nil {
			return t, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if len(t.places) == 0 {
		return t, errors.New(`it has no line such as "10.1.0.0/16 berlin"`)
	}
	slices.Sort(t.lengths)
	slices.Reverse(t.lengths)
	return t, nil
}

// split returns a line's cells. A typed line has two: a range, and the rest. In a spreadsheet's line, the first
// separator outside quotes is taken to be the separator of all its cells.
func split(line string) []string {
	line = strings.ReplaceAll(line, "\u00a0", " ")
	line = comment.ReplaceAllString(line, "")
	line = strings.TrimRight(line, "\n")
	if cells := typedRow.FindStringSubmatch(line); cells != nil {
		return cells[1:]
	}

	reader := csv.NewReader(strings.NewReader(line))
	unquoted := quoted.ReplaceAllString(line, "")
	if i := strings.IndexAny(unquoted, ",;|\t"); i >= 0 {
		reader.Comma = rune(unquoted[i])
	}
	reader.LazyQuotes = true
	reader.TrimLeadingSpace = reader.Comma != '\t'
	cells, _ := reader.Read() // with lazy quotes, only an empty line fails
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	return cells
}

// add adds one row. SiteColumn is the column that the heading names as the sites', or -1.
func (t *table) add(cells []string, siteColumn int) error {
	if strings.Join(cells, "") == "" {
		return nil
	}
	addressColumn := max(0, slices.IndexFunc(cells, addressLike.MatchString))
	addresses := cells[addressColumn]
	networks, err := parseRange(strings.Join(strings.Fields(addresses), ""))
	if err != nil {
		const message = "%q is not an address, a network such as 10.1.0.0/16, or a range such as 10.1.0.5-10.1.0.9"
		return fmt.Errorf(message, addresses)
	}
	at, err := t.readPlace(cells, addressColumn, siteColumn)
	if err != nil {
		return err
	}
	if !at.Known() {
		return fmt.Errorf("%s has no place", addresses)
	}
	if len(t.places)+len(networks) > maxNetworks {
		return fmt.Errorf("the ranges make more than the limit of %d networks", maxNetworks)
	}

	for _, network := range networks {
		if conflict(t.places[network], at) {
			return fmt.Errorf("%s was given another place above", network)
		}
		t.places[network] = at.Or(t.places[network])
		if !slices.Contains(t.lengths, network.Bits()) {
			t.lengths = append(t.lengths, network.Bits())
		}
	}
	return nil
}

// readPlace combines a row's cells into one place, and remembers how its site is spelt. If the sites have a column of
// their own, text in other columns is taken to be a note.
func (t *table) readPlace(cells []string, addressColumn, siteColumn int) (at place.Place, err error) {
	for i, cell := range cells {
		part := place.Parse(cell)
		isNote := part.Site != 0 && siteColumn >= 0 && i != siteColumn
		if i == addressColumn || isNote {
			continue
		}
		if conflict(at, part) {
			return at, errors.New(`it has two places; head the sites' column "site", or remove the other`)
		}
		at = at.Or(part)
		if part.Site != 0 {
			t.names[part.Site] = cell
		}
	}
	return at, nil
}

// conflict reports whether two places name different sites, or different autonomous systems.
func conflict(a, b place.Place) bool { return a.Or(b) != b.Or(a) }

// parseRange returns the networks that make up an address, a network, or a range of addresses.
func parseRange(s string) ([]netip.Prefix, error) {
	if strings.Contains(s, "/") {
		network, err := netip.ParsePrefix(s)
		return []netip.Prefix{network.Masked()}, err
	}
	if !strings.Contains(s, "-") {
		s += "-" + s
	}
	r, err := netipx.ParseIPRange(s)
	return r.Prefixes(), err
}
