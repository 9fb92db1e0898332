// Package httpclient makes a site's HTTP requests: to trackers, to web seeds and for .torrent files. It is a leaf.
package httpclient

import (
	"context"
	"crypto/tls"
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
		DisableCompression: true, // ReadBody and Unpack do that, whether or not it was asked for
		IdleConnTimeout:    time.Minute,
		TLSClientConfig:    config,
		Protocols:          new(http.Protocols),
	}
	transport.Protocols.SetHTTP1(true) // HTTP/2 has no upgrade to a stream of reports
	return &http.Client{Transport: transport}
}

// StatusError is a status that a request did not hope for.
type StatusError int

func (s StatusError) Error() string {
	return fmt.Sprintf("the server answers %d %s", int(s), http.StatusText(int(s)))
}

// Get asks for a URL. The header may be nil.
func Get(ctx context.Context, client *http.Client, address string, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, withoutURL(err)
	}
	maps.Copy(request.Header, header)
	return Do(client, request)
}

// Do sends a request under our name.
func Do(client *http.Client, request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "SatTorrent")
	response, err := client.Do(request)
	return response, withoutURL(err)
}

// withoutURL keeps the URL out of an error, since it may hold a key.
func withoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
