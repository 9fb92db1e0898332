package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/localapi"
)

// do sends a request, and returns the response if it is a success. A mistake of the user's comes back as a usageError.
// If a tracker on this host asks for proof that this command can read its state folder, do gives that proof.
func (r remote) do(request *http.Request) (*http.Response, error) {
	if offer := r.offer.Load(); offer != nil {
		return r.sendLocally(request, *offer)
	}
	response, err := r.send(r.client, request)
	refusal, refused := errors.AsType[refusalError](err)
	if !refused || refusal.failure.Local == nil || !r.onThisHost(request.Context()) {
		return response, err
	}
	return r.sendLocally(request, *refusal.failure.Local)
}

// sendLocally sends a request straight to the port that the tracker offered, past any proxy.
func (r remote) sendLocally(request *http.Request, offer api.Local) (*http.Response, error) {
	direct := request.Clone(request.Context())
	direct.Header.Del("Authorization")
	direct.URL = &url.URL{
		Scheme:   "https",
		Host:     localapi.Address(offer),
		Path:     strings.TrimPrefix(request.URL.Path, r.base.Path),
		RawQuery: request.URL.RawQuery,
	}
	direct.Body, _ = request.GetBody() // it is in memory
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: connectTimeout}, Config: localapi.ClientConfig(offer)}
		return dialer.DialContext(ctx, network, address)
	}
	client := *r.client
	client.Transport = &http.Transport{DialTLSContext: dial, DisableKeepAlives: true}
	response, err := r.send(&client, direct)
	if err == nil {
		r.offer.Store(&offer)
		return response, nil
	}
	r.offer.Store(nil) // a tracker that restarts has another port
	if errorOfType[*net.OpError](err) {
		err = fmt.Errorf("%w; a tracker that is reached through a tunnel or a container's port needs a --token", err)
	}
	return nil, err
}

// onThisHost reports whether the tracker's URL names this host. Only then is an offer of a local port followed,
// so that another host cannot redirect a command to a tracker here.
func (r remote) onThisHost(ctx context.Context) bool {
	if r.local() {
		return true
	}
	addr, err := hostnet.Resolve(ctx, r.base.Hostname())
	if err != nil {
		return false
	}
	if addr.IsLoopback() || addr.IsUnspecified() {
		return true
	}
	own, _ := net.InterfaceAddrs() // on an error, only loopback counts as this host
	return slices.ContainsFunc(own, func(a net.Addr) bool {
		prefix, err := netip.ParsePrefix(a.String())
		return err == nil && prefix.Addr() == addr
	})
}
