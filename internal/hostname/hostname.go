// Package hostname guards a server on loopback against pages of other sites. It imports no other package of the
// project.
package hostname

import (
	"net/netip"
	"net/url"
	"strings"
)

// Own reports whether a request's Host is one that no stranger's DNS can point at us.
func Own(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	_, err := netip.ParseAddr(name)
	return err == nil || strings.EqualFold(strings.TrimSuffix(name, "."), "localhost")
}
