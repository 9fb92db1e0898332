package locate

import (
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

const maxTableSize = 64 << 20

// table maps networks to places. The narrowest network that holds an address
// speaks first, and wider ones fill in what it leaves unknown.
type table struct {
	places  map[netip.Prefix]place.Place
	lengths []int // of the networks, the longest first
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
	t, number := table{places: map[netip.Prefix]place.Place{}}, 0
	row := regexp.MustCompile(`^([^\s,;|]+(?:\s+-\s+[^\s,;|]+)?)[\s,;|]*(.*)$`)
	for line := range strings.Lines(string(text)) {
		number++
		line, _, _ = strings.Cut(strings.ReplaceAll(line, `"`, ""), "#")
		fields := row.FindStringSubmatch(strings.Trim(line, " \t\n\u00a0,;|"))
		// Above the first row may stand a title and the columns' names.
		if fields == nil || len(t.places) == 0 && !strings.ContainsAny(fields[1], ".:") {
			continue
		}
		if err := t.add(fields[1], fields[2]); err != nil {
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

func (t *table) add(addresses, location string) error {
	networks, err := parseRange(strings.Join(strings.Fields(addresses), ""))
	if err != nil {
		return fmt.Errorf("%q is not an address, a network such as 10.1.0.0/16, or a range such as 10.1.0.5-10.1.0.9", addresses)
	}
	at := place.Parse(strings.NewReplacer(",", "/", ";", "/", "|", "/", "\t", "/").Replace(location))
	if !at.Known() {
		return fmt.Errorf("%s has no place", addresses)
	}
	for _, network := range networks {
		if was, ok := t.places[network]; ok && was.Or(at) != at.Or(was) {
			return fmt.Errorf("%s was given another place above", network)
		}
		if t.places[network] = at.Or(t.places[network]); !slices.Contains(t.lengths, network.Bits()) {
			t.lengths = append(t.lengths, network.Bits())
		}
	}
	return nil
}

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
