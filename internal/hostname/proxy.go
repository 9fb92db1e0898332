package hostname

import (
	"net/http"
	"strings"
)

// Proxied reports whether a request shows signs of a proxy, behind which a stranger seems to come from loopback.
// A bare nginx adds no header, but speaks HTTP/1.0.
func Proxied(r *http.Request) bool {
	for name := range r.Header {
		if name == "Forwarded" || name == "Via" || name == "X-Real-Ip" || strings.HasPrefix(name, "X-Forwarded-") {
			return true
		}
	}
	return !r.ProtoAtLeast(1, 1)
}
