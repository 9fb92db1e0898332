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
	Answered *url.URL // the one that any redirects led to
	Took     time.Duration
}

// URL returns where to send a request to a tracker with an announce URL.
func (r Request) URL(tracker url.URL) string {
	tracker.RawQuery = strings.TrimPrefix(tracker.RawQuery+"&"+r.Query(), "&")
	return tracker.String()
}

// TrackerURL is the reverse of URL: it takes the request's own parameters out of a query.
func (r Request) TrackerURL(sent url.URL) *url.URL {
	own, _ := url.ParseQuery(r.Query()) // we wrote it
	others := slices.DeleteFunc(strings.Split(sent.RawQuery, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return own.Has(name)
	})
	sent.RawQuery = strings.Join(others, "&")
	return &sent
}

// Beside returns the URL of another of a tracker's routes, given its announce URL.
func Beside(tracker *url.URL, route string) *url.URL {
	return tracker.ResolveReference(&url.URL{Path: route, RawQuery: tracker.RawQuery})
}
