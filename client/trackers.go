package client

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	announceTimeout = 15 * time.Second
	maxAnswerSize   = 1 << 20
	maxNamedPeers   = 8 // of one answer, that are looked up
)

func (c Config) httpClient() *http.Client {
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: dial, DisableCompression: true, IdleConnTimeout: time.Minute, TLSClientConfig: c.TLS,
	}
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

// ask announces to the tracker in use, unless that has asked to be left alone.
func (t *tier) ask(ctx context.Context, r announce.Request) (announce.Response, error) {
	if d := t.deferred[t.urls[0]]; time.Now().Before(d.until) {
		return announce.Response{}, d.Deferral
	}
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	response, err := announceAll(ctx, t.client, *t.urls[0], r)
	t.heed(time.Now(), err)
	for _, addr := range swarm.Resolve(ctx, response.Named[:min(len(response.Named), maxNamedPeers)]) {
		response.Peers = append(response.Peers, announce.Peer{Addr: addr})
	}
	return response, err
}

func announceTo(ctx context.Context, client *http.Client, tracker url.URL, r announce.Request) (announce.Response, error) {
	if tracker.Scheme == "udp" {
		return announceUDP(ctx, &tracker, r)
	}
	tracker.RawQuery = strings.TrimPrefix(tracker.RawQuery+"&"+r.Query(), "&")
	reply, err := get(ctx, client, tracker.String(), nil)
	if err != nil {
		return announce.Response{}, err
	}
	body, failure := readAnswer(reply)
	response, err := announce.ParseResponse(body)
	// A tracker's own reason says more than its status.
	if reason := errors.As(failure, new(statusError)) && errors.As(err, new(announce.Refusal)); failure != nil && !reason {
		return announce.Response{}, failure
	}
	return response, err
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
		err = failure.Err // without the URL, which holds our key
	}
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		err = fmt.Errorf("%w; --ca names a certificate to trust", err)
	}
	return response, err
}

// readAnswer returns the body also under a status that is an error.
func readAnswer(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode != http.StatusOK {
		return body, statusError(response.StatusCode)
	}
	return body, err
}
