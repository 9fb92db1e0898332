package locate

import (
	"encoding/binary"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/place"
)

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "places")
	must.Do(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// database returns an IPv4 MaxMind database that puts 0.0.0.0/1 in an autonomous system.
func database(kind string, as uint32) string {
	text := func(s string) []byte { return append([]byte{0x40 | byte(len(s))}, s...) }
	number := func(n uint32) []byte { return binary.BigEndian.AppendUint32([]byte{0xc4}, n) }
	return string(slices.Concat(
		[]byte{0, 0, 1 + 16, 0, 0, 1}, // one node: the first datum on the left, nothing on the right
		make([]byte, 16),
		[]byte{0xe1}, text("autonomous_system_number"), number(as),
		[]byte("\xab\xcd\xefMaxMind.com\xe5"),
		text("binary_format_major_version"), number(2), text("database_type"), text(kind),
		text("ip_version"), number(4), text("node_count"), number(1), text("record_size"), number(24),
	))
}

func expect(t *testing.T, l *Locator, addr, location, want string) {
	t.Helper()
	if got := l.Place(netip.MustParseAddr(addr), location); got != place.Parse(want) {
		t.Errorf("%s that says %q is at %+v, want %q", addr, location, got, want)
	}
}

func TestATableReadsHoweverItWasSaved(t *testing.T) {
	const typed = "# our sites\n10.0.0.0/8  AS64500\n10.1.0.0/16 São Paulo # the office\n" +
		"10.2.0.5 - 10.2.0.9 oslo\n2001:db8::/32 AS64501/oslo\n"
	const sheet = "Sites\r\nrange;site;AS\r\n10.0.0.0/8;;as64500\r\n\"10.1.2.3/16\";\"SÃO  PAULO\";\r\n" +
		";;\r\n10.2.0.5-10.2.0.9;Oslo;\r\n2001:db8::/32;oslo;AS 64501"
	const shuffled = "note,AS,Site,net\nall,AS64500,,10.0.0.0/8\n\"a, b\",,São Paulo,10.1.0.0/16\n" +
		",,oslo,10.2.0.5-10.2.0.9\nv6,AS64501,oslo,2001:db8::/32\n"
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, content := range []string{
		typed,
		shuffled,
		"\ufeff" + sheet,
		strings.ReplaceAll(sheet, ";", ","),
		must.Get(utf16.String(strings.ReplaceAll(sheet, ";", "\t"))),
	} {
		l := must.Get(Open(file(t, content), ""))
		expect(t, l, "10.1.9.9", "", "AS64500/são paulo")
		expect(t, l, "10.2.0.9", "", "AS64500/oslo")
		expect(t, l, "10.2.0.10", "", "AS64500")
		expect(t, l, "2001:db8::7", "", "AS64501/oslo")
		expect(t, l, "192.0.2.1", "", "")
	}
}

func TestThePeersWordComesBeforeTheTableAndThatBeforeTheDatabase(t *testing.T) {
	l := must.Get(Open(file(t, "10.1.0.0/16 berlin\n10.2.0.0/16 AS2"), file(t, database("GeoLite2-ASN", 64500))))
	expect(t, l, "10.1.0.1", "", "berlin/AS64500")
	expect(t, l, "10.1.0.1", "Oslo", "oslo/AS64500")
	expect(t, l, "10.2.0.1", "", "AS2")
	expect(t, l, "10.2.0.1", "as7", "AS7")
	expect(t, l, "192.0.2.1", "", "")
	expect(t, l, "2001:db8::1", "", "")
	expect(t, nil, "10.1.0.1", "oslo", "oslo")
	if place.Parse("AS7") != (place.Place{AS: 7}) || place.Parse("Aspen").AS != 0 ||
		place.Parse("a").Near(place.Parse("b")) || (place.Place{}).Near(place.Place{}) {
		t.Error("places are misread")
	}
}

func TestBadFilesAreRefusedWithTheirCause(t *testing.T) {
	for content, cause := range map[string]string{
		"":                               "no line",
		"10.0.0.0/8 a\n10.0.0.300 b":     `line 2: "10.0.0.300"`,
		"10.0.0.0/8 a\nberlin 10.0.0.1":  `line 2: "berlin 10.0.0.1"`,
		"10.0.0.9-10.0.0.1 a":            "line 1",
		"10.0.0.0/8,berlin,a note":       "two places",
		"10.0.0.0/8":                     "has no place",
		"10.0.0.0/8 a\n\n10.0.0.0/8 b":   "line 3: 10.0.0.0/8 was given another place",
		"10.0.0.0/8 S\xe3o Paulo":        "UTF-8",
		"10.0.0.0/8 a\n10.1.0.0/33 b\n ": "line 2",
	} {
		if _, err := Open(file(t, content), ""); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v, want %q", content, err, cause)
		}
	}
	for content, cause := range map[string]string{
		"10.0.0.0/8 a":               "not a MaxMind database",
		database("GeoLite2-City", 1): "no autonomous systems",
	} {
		if _, err := Open("", file(t, content)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v, want %q", err, cause)
		}
	}
}
