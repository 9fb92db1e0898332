package torrentfile

import (
	"encoding/base32"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Magnet names a torrent by its hash (BEP 9).
type Magnet struct {
	// Hashes are the hashes of the torrent's swarms: first its v1 hash, and then its v2 hash cut to the same length.
	// Either may be missing.
	Hashes   []Hash   `json:"hashes"`
	V2       string   `json:"v2,omitempty"` // the whole v2 hash in hex, if the link has one
	Name     string   `json:"name,omitempty"`
	Trackers []string `json:"trackers,omitempty"`
	WebSeeds []string `json:"web_seeds,omitempty"`
	Peers    []string `json:"peers,omitempty"` // HOST:PORT
	Only     string   `json:"only,omitempty"`  // the files to fetch, numbered from zero, as in 0,2,4-6 (BEP 53)
}

const (
	v1Prefix = "urn:btih:"
	v2Prefix = "urn:btmh:1220" // a multihash of SHA-256
)

var bareHash = regexp.MustCompile(`^(?i:[0-9a-f]{40}|[0-9a-f]{64}|[a-z2-7]{32})$`)

// unwrap removes the quotes, brackets and HTML escapes that a link gains when it is copied from a page or an email.
func unwrap(text string) string {
	return strings.ReplaceAll(strings.Trim(text, "\ufeff \t\r\n<>\"'"), "&amp;", "&")
}

// IsMagnet reports whether a text is meant as a magnet link or a bare hash.
func IsMagnet(text string) bool {
	text = unwrap(text)
	return strings.HasPrefix(strings.ToLower(text), "magnet:") || bareHash.MatchString(text)
}

// ParseMagnet reads a link or a bare hash. It is lenient, as links in the wild
// have stray percent signs and semicolons, numbered keys and capitals.
func ParseMagnet(text string) (m Magnet, err error) {
	text = unwrap(text)
	if bareHash.MatchString(text) {
		hash, err := decodeHash(text)
		return Magnet{Hashes: []Hash{hash}, V2: wholeV2(text)}, err
	}

	_, query, _ := strings.Cut(text, "?")
	var v1, v2 []Hash
	for field := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(field, "=")
		if plain, err := url.QueryUnescape(value); err == nil {
			value = plain
		}
		value = strings.TrimSpace(value)
		key = strings.TrimRight(strings.ToLower(key), ".0123456789") // a numbered key, such as tr.1
		lower := strings.ToLower(value)

		switch {
		case key == "xt" && strings.HasPrefix(lower, v1Prefix):
			v1, err = appendHash(v1, lower[len(v1Prefix):])
		case key == "xt" && strings.HasPrefix(lower, v2Prefix):
			v2, err = appendHash(v2, lower[len(v2Prefix):])
			m.V2 = wholeV2(lower[len(v2Prefix):])
		case !printable(value): // ignored, since it could be shown on a terminal
		case key == "dn":
			m.Name = value
		case key == "tr" && !slices.Contains(m.Trackers, value):
			m.Trackers = append(m.Trackers, value)
		case key == "ws":
			m.WebSeeds = append(m.WebSeeds, value)
		case key == "x.pe":
			m.Peers = append(m.Peers, value)
		case key == "so":
			m.Only = value
		}
		if err != nil {
			return m, err
		}
	}

	if len(v1) > 1 || len(v2) > 1 {
		return m, errors.New("the magnet link names more than one torrent")
	}
	m.Hashes = slices.Concat(v1, v2)
	if len(m.Hashes) == 0 {
		return m, errors.New("the magnet link has no BitTorrent hash (xt=urn:btih:…); " +
			"put it in quotes, or the shell cuts it at the first &")
	}
	return m, nil
}

// wholeV2 returns a hash in lower case if it has the length of a v2 hash in hex, and otherwise "".
func wholeV2(hash string) string {
	if len(hash) != hex.EncodedLen(len(Root{})) {
		return ""
	}
	return strings.ToLower(hash)
}

// appendHash decodes a hash, and appends it unless it is in the list already.
func appendHash(hashes []Hash, text string) ([]Hash, error) {
	hash, err := decodeHash(text)
	if err != nil || slices.Contains(hashes, hash) {
		return hashes, err
	}
	return append(hashes, hash), nil
}

// decodeHash reads a hash in hex or base32. It cuts a v2 hash to 20 bytes.
func decodeHash(text string) (Hash, error) {
	if !bareHash.MatchString(text) {
		return Hash{}, fmt.Errorf(
			"the magnet link's hash, %.70q, is not 40 or 64 hexadecimal digits, or 32 of base32", text)
	}
	b, err := hex.DecodeString(text)
	if len(text) == 32 {
		b, err = base32.StdEncoding.DecodeString(strings.ToUpper(text))
	}
	return Hash(b), err
}

// Magnet returns a link to the torrent.
func (t *Torrent) Magnet() string {
	m := Magnet{Hashes: []Hash{t.InfoHash}, V2: t.InfoHashV2, Name: t.Name, Trackers: slices.Concat(t.Trackers...)}
	return m.Link()
}

// Link returns the magnet link as text, in the form that ParseMagnet reads.
func (m Magnet) Link() string {
	var fields []string
	if first := m.Hashes[0].String(); !strings.HasPrefix(m.V2, first) {
		fields = append(fields, "xt="+v1Prefix+first)
	}
	if m.V2 != "" {
		fields = append(fields, "xt="+v2Prefix+m.V2)
	}
	add := func(key string, values ...string) {
		for _, value := range values {
			if value != "" {
				fields = append(fields, key+"="+strings.ReplaceAll(url.QueryEscape(value), "+", "%20"))
			}
		}
	}
	add("dn", m.Name)
	add("tr", m.Trackers...)
	add("ws", m.WebSeeds...)
	add("x.pe", m.Peers...)
	add("so", m.Only)
	return "magnet:?" + strings.Join(fields, "&")
}
