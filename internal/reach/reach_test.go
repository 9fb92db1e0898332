package reach

import (
	"net/netip"
	"testing"
)

func TestAnAddressIsUsableOnlyWithinItsScope(t *testing.T) {
	for text, widest := range map[string]Scope{
		"192.0.2.1:1":   Global,
		"10.0.0.1:1":    Global,
		"169.254.0.1:1": Link,
		"[fe80::1]:1":   Link,
		"127.0.0.1:1":   Host,
		"0.0.0.0:1":     None,
		"239.1.1.1:1":   None,
		"192.0.2.1:0":   None,
	} {
		for _, from := range []Scope{None, Host, Link, Global} {
			want := widest != None && from <= widest
			if got := Usable(netip.MustParseAddrPort(text), from); got != want {
				t.Errorf("%s from scope %d: usable is %v", text, from, got)
			}
		}
	}
}
