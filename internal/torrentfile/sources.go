package torrentfile

import (
	"math"
	"net"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// trackerTiers follows BEP 12: announce counts only where the list has nothing.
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

// newURLs returns the URLs in list that are not yet in seen, and adds them.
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

// nodeAddresses reads BEP 5's [host, port] pairs, and "host:port" strings.
func nodeAddresses(list value) []string {
	var nodes []string
	seen := map[string]bool{}
	for node := range list.items() {
		host, port := hostAndPort(node)
		address := net.JoinHostPort(host, strconv.FormatInt(port, 10))
		if printable(host) && 0 < port && port <= math.MaxUint16 && !seen[address] {
			seen[address] = true
			nodes = append(nodes, address)
		}
	}
	return nodes
}

func hostAndPort(node value) (host string, port int64) {
	if host, digits, err := net.SplitHostPort(strings.TrimSpace(node.text())); err == nil {
		port, _ = strconv.ParseInt(digits, 10, 64)
		return host, port
	}
	for item := range node.items() {
		if item.is('i') {
			return host, item.integer()
		}
		host = strings.TrimSpace(item.text())
	}
	return "", 0
}

// printable keeps a torrent from sending escape sequences to a terminal.
func printable(s string) bool {
	return s != "" && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
