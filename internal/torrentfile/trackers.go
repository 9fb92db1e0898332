package torrentfile

import (
	"net"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/anacrolix/torrent/bencode"
)

// trackerTiers returns the tiers of "announce-list". As BEP 12 says, "announce" is used only if that list is empty.
func trackerTiers(list, announce value) [][]string {
	var tiers [][]string
	seen := map[string]bool{}
	for tier := range list.items() {
		if urls := newURLs(tier, seen); len(urls) > 0 {
			tiers = append(tiers, urls)
		}
	}
	if urls := newURLs(announce, seen); len(tiers) == 0 && len(urls) > 0 {
		tiers = append(tiers, urls)
	}
	return tiers
}

// newURLs returns the URLs in list that are not yet in seen, and adds them to seen.
func newURLs(list value, seen map[string]bool) []string {
	var urls []string
	for item := range list.items() {
		if url := strings.TrimSpace(item.text()); printable(url) && !seen[url] {
			seen[url] = true
			urls = append(urls, url)
		}
	}
	return urls
}

// printable reports whether s is text with no control characters, which could send escape sequences to a terminal.
func printable(s string) bool {
	return s != "" && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// dhtNodes reads a list of [host, port] pairs (BEP 5), and returns each as HOST:PORT.
func dhtNodes(list value) (nodes []string) {
	for node := range list.items() {
		pair := slices.Collect(node.items())
		if len(pair) == 2 && pair[1].is('i') && printable(pair[0].text()) {
			nodes = append(nodes, net.JoinHostPort(pair[0].text(), strings.Trim(string(pair[1]), "ie")))
		}
	}
	return nodes
}

// encodeNodes writes what dhtNodes reads. The library would write each node as one string instead of a pair.
func encodeNodes(nodes []string) bencode.Bytes {
	var pairs [][]bencode.Bytes
	for _, node := range nodes {
		host, service, _ := net.SplitHostPort(node)
		if port, err := strconv.ParseUint(service, 10, 16); err == nil {
			pairs = append(pairs, []bencode.Bytes{bencode.MustMarshal(host), bencode.MustMarshal(port)})
		}
	}
	return bencode.MustMarshal(pairs)
}
