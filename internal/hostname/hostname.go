// Package hostname protects a server on loopback against strangers who seem local. Own detects DNS rebinding, in
// which a web page points its own domain name at loopback. Proxied detects a proxy on the same host.
package hostname

import (
	"net/netip"
	"net/url"
	"strings"
)

// Own reports whether a request's Host is an IP address or localhost. No stranger's DNS controls those.
func Own(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	_, err := netip.ParseAddr(name)
	return err == nil || strings.EqualFold(strings.TrimSuffix(name, "."), "localhost")
}
