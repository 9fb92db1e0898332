package announce

import (
	"strings"
	"unicode"
)

// Client returns the name of the program that made a peer id in the style of BEP 20. For an unknown program it returns
// the id's first eight bytes, with "?" for those that are not printable.
func (id PeerID) Client() string {
	if strings.HasPrefix(string(id[:]), "A2-") {
		return "aria2"
	}
	text := strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || unicode.IsControl(r) {
			return '?'
		}
		return r
	}, string(id[:8]))
	names := map[string]string{
		"sT": "SatTorrent",
		"LT": "libtorrent",
		"lt": "rTorrent",
		"TR": "Transmission",
		"qB": "qBittorrent",
		"DE": "Deluge",
		"UT": "µTorrent",
		"AZ": "Vuze",
	}
	if name, ok := names[string(id[1:3])]; ok && id[0] == '-' && id[7] == '-' {
		return name
	}
	return text
}
