package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	announceTimeout = 15 * time.Second
	maxAnswerSize   = 1 << 20
)

func (c Config) httpClient() *http.Client {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableCompression: true, IdleConnTimeout: time.Minute, TLSClientConfig: c.TLS}
	transport.Protocols = new(http.Protocols)
	transport.Protocols.SetHTTP1(true) // HTTP/2 has no upgrade to a stream of reports
	return &http.Client{Transport: transport}
}

// Speaks reports whether a URL is that of a tracker which a download can use.
func Speaks(u *url.URL) bool {
	return u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https" || u.Scheme == "udp" && u.Port() != "")
}

// SameTracker reports whether two URLs differ at most in their paths, where a passkey may be.
func SameTracker(a, b string) bool { return origin(a) == origin(b) }

func origin(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Scheme + "://" + strings.ToLower(u.Host)
	}
	return address
}

func (t *tier) ask(ctx context.Context, r announce.Request) (announce.Response, error) {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	address := *t.urls[0]
	if address.Scheme == "udp" {
		return announceUDP(ctx, &address, r)
	}
	address.RawQuery = strings.TrimPrefix(address.RawQuery+"&"+r.Query(), "&")
	response, err := get(ctx, t.client, address.String(), nil)
	if err != nil {
		return announce.Response{}, err
	}
	body, err := readAnswer(response)
	if err != nil {
		return announce.Response{}, err
	}
	return announce.ParseResponse(body)
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answers %d %s", int(s), http.StatusText(int(s)))
}

func get(ctx context.Context, client *http.Client, address string, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, header)
	return do(client, request)
}

func do(client *http.Client, request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "SatTorrent")
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err // without the URL, which holds our key
	}
	return response, err
}

func readAnswer(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode != http.StatusOK {
		return nil, statusError(response.StatusCode)
	}
	return body, err
}
