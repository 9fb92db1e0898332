package hostnet

import (
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/mounts"
	"github.com/sattorrent/sattorrent/multicast"
)

// RetryInterval is how often a server looks again for what its host lacks.
const RetryInterval = 500 * time.Millisecond

// IsLate reports whether an error's cause is something missing that may come later, as it does while a host boots:
// an interface, an address, a route, DNS, a disk or the right time.
func IsLate(err error) bool {
	return errors.Is(err, multicast.ErrAbsent) ||
		errors.Is(err, syscall.ENODEV) ||
		errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.ENETUNREACH) ||
		errors.As(err, new(*net.DNSError)) ||
		errors.Is(err, mounts.ErrAway) ||
		IsOutOfDate(err)
}

// IsOutOfDate reports whether a certificate was refused for its dates, which a wrong clock here may cause.
func IsOutOfDate(err error) bool {
	// Where the dates are those of the authority's certificate, crypto/x509 gives the cause only as text.
	failure, ok := errors.AsType[*tls.CertificateVerificationError](err)
	return ok && strings.Contains(failure.Error(), "has expired or is not yet valid")
}
