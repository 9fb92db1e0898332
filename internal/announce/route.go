package announce

import (
	"net/url"
	"slices"
	"strings"
	"time"
)

// MaxAnswerSize is the most bytes in the answer to an announce or a report.
const MaxAnswerSize = 1 << 20

// Route is how an announce reached its tracker.
type Route struct {
	Asked    *url.URL // the announce URL that the site was given
	Answered *url.URL // the URL that answered, after any redirects
	Took     time.Duration
}

// URL returns the tracker's announce URL with the request's parameters added to its query.
func (r Request) URL(tracker url.URL) string {
	tracker.RawQuery = strings.TrimPrefix(tracker.RawQuery+"&"+r.Query(), "&")
	return tracker.String()
}

// TrackerURL is the reverse of URL: it removes the request's own parameters from the query.
func (r Request) TrackerURL(sent url.URL) *url.URL {
	// Query always writes a valid one
	own, _ := url.ParseQuery(r.Query())
	others := slices.DeleteFunc(strings.Split(sent.RawQuery, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return own.Has(name)
	})
	sent.RawQuery = strings.Join(others, "&")
	return &sent
}

// Beside returns the URL of another of a tracker's routes, such as "report", given its announce URL.
func Beside(tracker *url.URL, route string) *url.URL {
	return tracker.ResolveReference(&url.URL{Path: route, RawQuery: tracker.RawQuery})
}
