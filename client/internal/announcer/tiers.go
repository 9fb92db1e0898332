package announcer

import (
	"crypto/tls"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const maxTiers = 64

// Site holds the settings that are the same for every torrent at a site.
type Site struct {
	Trackers []string // that the user names, besides a torrent's own
	Location string
	Dish     bool        // the site listens to the sky
	TLS      *tls.Config // may be nil
	Log      *slog.Logger
}

// Tier is a list of trackers that stand in for one another (BEP 12). It is for one goroutine at a time.
type Tier struct {
	urls   []*url.URL // the first is the one in use
	client *http.Client
	log    *slog.Logger
	retries
}

func (t *Tier) close() { t.client.CloseIdleConnections() }

func (t *Tier) current() *url.URL { return t.urls[0] }

// rotate turns to the tier's next tracker.
func (t *Tier) rotate() { t.urls = append(t.urls[1:], t.urls[0]) }

// clone returns a tier with the same trackers and connections, which keeps its own order and failures.
func (t *Tier) clone() *Tier { return &Tier{urls: slices.Clone(t.urls), client: t.client, log: t.log} }

// Tiers returns the user's trackers and the torrent's. All tiers are used at once, since any may be the one with a
// beam. A private torrent gets a single tier, because it may use only one tracker at a time (BEP 27).
func (s Site) Tiers(t *torrentfile.Torrent) []*Tier {
	lists := s.shuffled(t.Trackers)
	if t.Private {
		lists = [][]string{s.privateTier(slices.Concat(lists...))}
	} else {
		lists = s.publicTiers(lists)
	}

	var tiers []*Tier
	seen := map[string]bool{}
	for _, addresses := range lists {
		urls := s.parseUnseen(addresses, seen)
		if len(urls) > 0 && len(tiers) < maxTiers {
			tiers = append(tiers, &Tier{urls: urls, client: httpclient.New(s.TLS), log: s.Log})
		}
	}
	return tiers
}

// parseUnseen returns the usable URLs that are not in seen, and adds them to it.
func (s Site) parseUnseen(addresses []string, seen map[string]bool) []*url.URL {
	var urls []*url.URL
	for _, address := range addresses {
		u, err := url.Parse(address)
		if err != nil || !Supports(u) {
			s.Log.Info("skipping a tracker that is not HTTP or UDP", "tracker", address)
			continue
		}
		if !seen[address] {
			seen[address] = true
			urls = append(urls, u)
		}
	}
	return urls
}

// shuffled spreads a swarm over the trackers of each tier. A dish tries UDP last, since that cannot name a channel.
func (s Site) shuffled(tiers [][]string) [][]string {
	var lists [][]string
	for _, addresses := range tiers {
		var first, last []string
		for _, i := range rand.Perm(len(addresses)) {
			if u, err := url.Parse(addresses[i]); err == nil && u.Scheme == "udp" && s.Dish {
				last = append(last, addresses[i])
			} else {
				first = append(first, addresses[i])
			}
		}
		lists = append(lists, append(first, last...))
	}
	return lists
}

// publicTiers makes a tier of each tracker that the user names. The user's URL replaces the torrent's URL of the same
// tracker, which lacks this site's passkey.
func (s Site) publicTiers(own [][]string) [][]string {
	namedByUser := func(address string) bool {
		return slices.ContainsFunc(s.Trackers, func(named string) bool { return SameTracker(named, address) })
	}
	lists := slices.Collect(slices.Chunk(s.Trackers, 1))
	for _, addresses := range own {
		lists = append(lists, slices.DeleteFunc(addresses, namedByUser))
	}
	return lists
}

// privateTier keeps a private torrent's hash from any tracker that it does not name, unless it names none. The user's
// URLs replace the torrent's by host and port alone, since a tracker may answer both HTTP and UDP there.
func (s Site) privateTier(own []string) []string {
	if len(own) == 0 {
		return s.Trackers
	}
	var addresses []string
	for _, address := range own {
		elsewhere := func(named string) bool { return hostOf(named) != hostOf(address) }
		replacements := slices.DeleteFunc(slices.Clone(s.Trackers), elsewhere)
		if len(replacements) == 0 {
			replacements = []string{address}
		}
		addresses = append(addresses, replacements...)
	}
	for _, named := range s.Trackers {
		if !slices.Contains(addresses, named) {
			s.Log.Info("skipping a tracker that the private torrent does not name", "tracker", hostOf(named))
		}
	}
	return addresses
}

// Supports reports whether a URL is that of an HTTP, HTTPS or UDP tracker.
func Supports(u *url.URL) bool {
	if u.Hostname() == "" {
		return false
	}
	if u.Scheme == "udp" {
		return u.Port() != "" // UDP has no default port
	}
	return u.Scheme == "http" || u.Scheme == "https"
}

// SameTracker reports whether two URLs have the same scheme, host and port. The rest may hold a passkey.
func SameTracker(a, b string) bool { return origin(a) == origin(b) }

func origin(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Scheme + "://" + strings.ToLower(u.Host)
	}
	return address
}

func hostOf(address string) string {
	_, host, _ := strings.Cut(origin(address), "://")
	return host
}
