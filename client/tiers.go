package client

import (
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const maxTiers = 64

// tier is trackers that stand in for one another (BEP 12). The first is the one in use.
type tier struct {
	urls   []*url.URL
	client *http.Client
	retries
}

// tiers returns the user's trackers and the torrent's. All tiers are used at once, since any may be the
// one with a beam. But a private torrent has one, as it may use one tracker at a time (BEP 27).
func (c Config) tiers(own [][]string, private bool) (all []*tier) {
	lists := c.shuffled(own)
	if private {
		lists = [][]string{c.privateTier(slices.Concat(lists...))}
	} else {
		lists = c.publicTiers(lists)
	}
	seen := map[string]bool{}
	for _, addresses := range lists {
		t := new(tier)
		for _, address := range addresses {
			if u, err := url.Parse(address); err != nil || !Speaks(u) {
				c.Log.Info("skipping a tracker that is not HTTP or UDP", "tracker", address)
			} else if !seen[address] {
				t.urls = append(t.urls, u)
				seen[address] = true
			}
		}
		if len(t.urls) > 0 && len(all) < maxTiers {
			t.client, all = c.httpClient(), append(all, t)
		}
	}
	return all
}

// shuffled spreads a swarm over the trackers of each tier. A dish tries UDP last, since that cannot name a channel.
func (c Config) shuffled(tiers [][]string) (lists [][]string) {
	for _, addresses := range tiers {
		var first, last []string
		for _, i := range rand.Perm(len(addresses)) {
			if u, err := url.Parse(addresses[i]); err == nil && u.Scheme == "udp" && c.Sky != nil {
				last = append(last, addresses[i])
			} else {
				first = append(first, addresses[i])
			}
		}
		lists = append(lists, append(first, last...))
	}
	return lists
}

// publicTiers lets a tracker that the user names stand in for the torrent's URL of it, which lacks this site's passkey.
func (c Config) publicTiers(own [][]string) [][]string {
	lists := slices.Collect(slices.Chunk(c.Trackers, 1))
	for _, addresses := range own {
		lists = append(lists, slices.DeleteFunc(addresses, func(address string) bool {
			return slices.ContainsFunc(c.Trackers, func(named string) bool { return SameTracker(named, address) })
		}))
	}
	return lists
}

// privateTier keeps a private torrent's hash from any tracker that it does not name, unless it names none.
// The user's URLs stand in by host and port, since a tracker may answer both HTTP and UDP there.
func (c Config) privateTier(own []string) (addresses []string) {
	if len(own) == 0 {
		return c.Trackers
	}
	for _, address := range own {
		standIns := slices.DeleteFunc(slices.Clone(c.Trackers), func(named string) bool { return hostOf(named) != hostOf(address) })
		if len(standIns) == 0 {
			standIns = []string{address}
		}
		addresses = append(addresses, standIns...)
	}
	for _, named := range c.Trackers {
		if !slices.Contains(addresses, named) {
			c.Log.Info("skipping a tracker that the private torrent does not name", "tracker", hostOf(named))
		}
	}
	return addresses
}

func hostOf(address string) string {
	_, host, _ := strings.Cut(origin(address), "://")
	return host
}
