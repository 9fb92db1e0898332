// Package httpclient makes a site's HTTP requests: to trackers, to web seeds and for .torrent files. Start with New and
// Get. body.go reads answers that may be compressed, and dial.go connects to chosen addresses of a host.
package httpclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"time"
)

// MaxRedirects is how many redirects one request follows.
const MaxRedirects = 10

// New returns a client with connections of its own. The TLS configuration may be nil.
func New(config *tls.Config) *http.Client {
	transport := &http.Transport{
		Proxy:              http.ProxyFromEnvironment,
		DialContext:        Dial,
		DisableCompression: true, // ReadBody and Unpack decompress, whether or not compression was asked for
		IdleConnTimeout:    time.Minute,
		TLSClientConfig:    config,
		Protocols:          new(http.Protocols),
	}
	transport.Protocols.SetHTTP1(true) // HTTP/2 has no upgrade to a stream of reports
	return &http.Client{Transport: transport}
}

// UntrustedError says that no trusted authority has signed a server's certificate.
type UntrustedError struct{ error }

func (e UntrustedError) Unwrap() error { return e.error }

// StatusError is an HTTP status other than the one that the request needed.
type StatusError int

func (s StatusError) Error() string {
	return fmt.Sprintf("the server answers %d %s", int(s), http.StatusText(int(s)))
}

// Get is Do for a GET request. The header may be nil.
func Get(ctx context.Context, client *http.Client, address string, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, withoutURL(err)
	}
	maps.Copy(request.Header, header)
	return Do(client, request)
}

// Do sends a request with our User-Agent. Its errors do not show the URL.
func Do(client *http.Client, request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "SatTorrent")
	response, err := client.Do(request)
	err = withoutURL(err)
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		err = UntrustedError{err}
	}
	return response, err
}

// withoutURL keeps the URL out of an error, since it may hold a passkey.
func withoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
