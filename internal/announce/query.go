package announce

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Limits of a query.
const (
	MaxLocationLength = 128
	MaxScrapeHashes   = 100
)

// Form is how a client wants its peer list.
type Form struct {
	Plain    bool // dictionaries, not BEP 23's strings
	NoPeerID bool
}

// Query returns the request as the query of an announce URL.
func (r Request) Query() string {
	q := fmt.Sprintf("info_hash=%s&peer_id=%s&port=%d&uploaded=%d&downloaded=%d&left=%d&compact=1&key=%s",
		escape(string(r.InfoHash[:])), escape(string(r.PeerID[:])), r.Port, r.Uploaded, r.Downloaded, r.Left, escape(r.Key))
	if r.Event != "" {
		q += "&event=" + escape(string(r.Event))
	}
	if r.NumWant >= 0 {
		q += "&numwant=" + strconv.Itoa(r.NumWant)
	}
	return q + r.extras()
}

// extras returns the parameters that are SatTorrent's own.
func (r Request) extras() (q string) {
	if r.Location != "" {
		q += "&location=" + escape(r.Location)
	}
	if r.Dish {
		q += "&dish=1"
	}
	if r.FromSky > 0 {
		q += "&from_sky=" + strconv.FormatInt(r.FromSky, 10)
	}
	if r.Checking {
		q += "&checking=1"
	}
	return q
}

// setExtra takes one of those, or a passkey. Text is cloned, or the tracker would keep the whole query alive.
func (r *Request) setExtra(name, value string) error {
	switch name {
	case "location":
		r.Location = strings.Clone(value)
		if len(value) > MaxLocationLength {
			return fmt.Errorf("location may have %d bytes at most", MaxLocationLength)
		}
	case "dish":
		r.Dish = value == "1"
	case "from_sky":
		r.FromSky = max(0, number(value))
	case "checking":
		r.Checking = value == "1"
	case "passkey":
		r.Passkey = value
	}
	return nil
}

func (r *Request) setKey(value string) error {
	r.Key = value
	if len(value) > MaxKeyLength {
		return fmt.Errorf("key may have %d bytes at most", MaxKeyLength)
	}
	return nil
}

// escape writes a space as %20, since some trackers misread +.
func escape(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

// eachParameter differs from url.ParseQuery in building no map, and in taking a
// semicolon as itself: some clients leave that byte of a hash unescaped.
func eachParameter(query string, take func(name, value string) error) error {
	for query != "" {
		var parameter string
		parameter, query, _ = strings.Cut(query, "&")
		name, escaped, _ := strings.Cut(parameter, "=")
		value, err := url.QueryUnescape(escaped)
		if err != nil {
			return fmt.Errorf("%.20q has a %% that two hexadecimal digits do not follow", name)
		}
		if err := take(name, value); err != nil {
			return err
		}
	}
	return nil
}

// number returns -1 for what is not one, as some clients write a size that they do not know.
func number(value string) int64 {
	if n, err := strconv.ParseInt(value, 10, 64); err == nil {
		return n
	}
	return -1
}

// parseHash also takes a whole v2 hash, which BEP 52 says to cut.
func parseHash(value string) (hash torrentfile.Hash, err error) {
	copy(hash[:], value)
	if len(value) != len(hash) && len(value) != sha256.Size {
		err = fmt.Errorf("info_hash must be 20 bytes, not %d", len(value))
	}
	return hash, err
}

// ParseQuery reads the query of an announce URL.
func ParseQuery(query string) (r Request, form Form, err error) {
	var hash, id, port string
	r = Request{Uploaded: -1, Downloaded: -1, Left: -1, NumWant: -1}
	err = eachParameter(query, func(name, value string) error {
		switch name {
		case "info_hash":
			hash = value
		case "peer_id":
			id = value
		case "port":
			port = value
		case "uploaded":
			r.Uploaded = number(value)
		case "downloaded":
			r.Downloaded = number(value)
		case "left":
			r.Left = number(value)
		case "event":
			r.Event = Event(value)
		case "numwant":
			r.NumWant = int(max(-1, min(number(value), 1<<20)))
		case "compact":
			form.Plain = value == "0"
		case "no_peer_id":
			form.NoPeerID = value == "1"
		case "key":
			return r.setKey(value)
		}
		return r.setExtra(name, value)
	})
	if err != nil {
		return r, form, err
	}
	r.InfoHash, err = parseHash(hash)
	if err != nil {
		return r, form, err
	}
	copy(r.PeerID[:], id)
	if len(id) != len(r.PeerID) {
		return r, form, fmt.Errorf("peer_id must be 20 bytes, not %d", len(id))
	}
	n, err := strconv.ParseUint(port, 10, 16)
	r.Port = uint16(n)
	if err != nil {
		return r, form, errors.New("port must be a number up to 65535")
	}
	return r, form, nil
}

// ParseScrape reads the query of a scrape URL.
func ParseScrape(query string) (hashes []torrentfile.Hash, passkey string, err error) {
	err = eachParameter(query, func(name, value string) error {
		switch name {
		case "passkey":
			passkey = value
		case "info_hash":
			hash, err := parseHash(value)
			hashes = append(hashes, hash)
			return err
		}
		return nil
	})
	if err == nil && (len(hashes) == 0 || len(hashes) > MaxScrapeHashes) {
		err = fmt.Errorf("a scrape names 1 to %d info hashes", MaxScrapeHashes)
	}
	return hashes, passkey, err
}

// SplitPath returns the passkey and the last element of a path such as /PASSKEY/announce.
func SplitPath(path string) (passkey, route string) {
	first, rest, found := strings.Cut(strings.Trim(path, "/"), "/")
	if !found {
		return "", first
	}
	return first, rest
}
