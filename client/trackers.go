package client

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

const (
	announceTimeout = 15 * time.Second
	maxNamedPeers   = 8 // of one answer, that are looked up
)

func (c Config) httpClient() *http.Client { return httpclient.New(c.TLS) }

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
	started := time.Now()
	reply, err := get(ctx, client, r.URL(tracker), nil) //nolint:bodyclose // ReadBody does
	if err != nil {
		return announce.Response{}, err
	}
	body, failure := httpclient.ReadBody(reply, announce.MaxAnswerSize)
	response, err := announce.ParseResponse(body)
	// A tracker's own reason says more than its status.
	hasReason := errors.As(failure, new(httpclient.StatusError)) && errors.As(err, new(announce.Refusal))
	if failure != nil && !hasReason {
		return announce.Response{}, failure
	}
	if response.Channel != nil {
		answered := r.TrackerURL(*reply.Request.URL)
		response.Channel.Route = announce.Route{Asked: &tracker, Answered: answered, Took: time.Since(started)}
	}
	return response, err
}

func get(ctx context.Context, client *http.Client, address string, header http.Header) (*http.Response, error) {
	response, err := httpclient.Get(ctx, client, address, header)
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		err = fmt.Errorf("%w; --ca names a certificate to trust", err)
	}
	return response, err
}
