package announce

import (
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
	maxScrapeHashes   = 100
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

// escape writes a space as %20, since some trackers misread +.
func escape(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

// parameters is url.ParseQuery, but takes a bare semicolon as itself: some
// clients leave that byte of a hash unescaped.
func parameters(query string) (url.Values, error) {
	return url.ParseQuery(strings.ReplaceAll(query, ";", "%3B"))
}

func twenty(name, value string) ([20]byte, error) {
	if len(value) != 20 {
		return [20]byte{}, fmt.Errorf("%s must be 20 bytes, not %d", name, len(value))
	}
	return [20]byte([]byte(value)), nil
}

// ParseQuery reads the query of an announce URL.
func ParseQuery(query string) (r Request, form Form, err error) {
	q, err := parameters(query)
	if err != nil {
		return r, form, err
	}
	if r.InfoHash, err = twenty("info_hash", q.Get("info_hash")); err != nil {
		return r, form, err
	}
	if r.PeerID, err = twenty("peer_id", q.Get("peer_id")); err != nil {
		return r, form, err
	}
	port, err := strconv.ParseUint(q.Get("port"), 10, 16)
	if err != nil {
		return r, form, errors.New("port must be a number up to 65535")
	}
	// Cloned, or the tracker would keep the whole query alive.
	r.Key, r.Location = q.Get("key"), strings.Clone(q.Get("location"))
	if len(r.Key) > MaxKeyLength || len(r.Location) > MaxLocationLength {
		return r, form, fmt.Errorf("key may have %d bytes at most, and location %d", MaxKeyLength, MaxLocationLength)
	}
	number := func(name string) int64 {
		if n, err := strconv.ParseInt(q.Get(name), 10, 64); err == nil {
			return n
		}
		return -1
	}
	r.Port, r.Event, r.Dish = uint16(port), Event(q.Get("event")), q.Get("dish") == "1"
	r.Checking, r.FromSky = q.Get("checking") == "1", max(0, number("from_sky"))
	r.Uploaded, r.Downloaded, r.Left = number("uploaded"), number("downloaded"), number("left")
	r.NumWant = int(max(-1, min(number("numwant"), 1<<20)))
	return r, Form{Plain: q.Get("compact") == "0", NoPeerID: q.Get("no_peer_id") == "1"}, nil
}

// ParseScrape reads the query of a scrape URL.
func ParseScrape(query string) ([]torrentfile.Hash, error) {
	q, err := parameters(query)
	if err != nil {
		return nil, err
	}
	values := q["info_hash"]
	if len(values) == 0 || len(values) > maxScrapeHashes {
		return nil, fmt.Errorf("a scrape names 1 to %d info hashes", maxScrapeHashes)
	}
	hashes := make([]torrentfile.Hash, len(values))
	for i, value := range values {
		if hashes[i], err = twenty("info_hash", value); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}
