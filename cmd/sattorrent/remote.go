package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/localapi"
)

const (
	connectTimeout = 10 * time.Second
	answerTimeout  = time.Minute
	maxAnswer      = 1 << 30
)

var errForeignAnswer = errors.New("the answer is not a SatTorrent tracker's")

// remote calls a tracker's API.
type remote struct {
	base   *url.URL
	token  string
	client *http.Client
	// offer is the tracker's port for commands on its own host. It is set once a request there has succeeded.
	offer *atomic.Pointer[api.Local]
}

// local reports whether the tracker's URL names loopback.
func (r remote) local() bool {
	addr, _ := netip.ParseAddr(r.base.Hostname())
	return addr.IsLoopback() || strings.EqualFold(r.base.Hostname(), "localhost")
}

func (r remote) request(ctx context.Context, method, route string, body []byte) *http.Request {
	// This cannot fail, since the URL has been parsed and the route is ours.
	request, _ := http.NewRequestWithContext(ctx, method, r.base.String()+"/api/v1"+route, bytes.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	if r.token != "" {
		request.Header.Set("Authorization", "Bearer "+r.token)
	}
	return request
}

// refusalError is a failure that the tracker itself has answered with.
type refusalError struct {
	status  int
	failure api.Failure
}

func (e refusalError) Error() string { return e.failure.Error }

// send makes one request, and turns any answer but a success into an error.
func (r remote) send(client *http.Client, request *http.Request) (*http.Response, error) {
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, r.explain(failure.Err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	var failure api.Failure
	body, _ := io.ReadAll(io.LimitReader(response.Body, 1<<16)) // the status says enough without it
	if bytes.Contains(body, []byte("HTTPS server")) {
		return nil, usageError{errors.New("the tracker serves HTTPS; give its URL as https://")}
	}
	if json.Unmarshal(body, &failure) != nil || failure.Error == "" {
		const format = "%s answers %s, and does not seem to be a SatTorrent tracker"
		return nil, fmt.Errorf(format, r.base.Redacted(), response.Status)
	}
	err = refusalError{status: response.StatusCode, failure: failure}
	if response.StatusCode < http.StatusInternalServerError {
		err = usageError{err}
	}
	return nil, err
}

// explain adds the remedy to a failure to get any answer.
func (r remote) explain(err error) error {
	switch {
	case errors.Is(err, localapi.ErrNoProof):
		const remedy = "run this as the tracker's user or with sudo, or give the tracker and this command a --token"
		return usageError{fmt.Errorf("%w; %s", err, remedy)}
	case hostnet.IsOutOfDate(err):
		// err names the current time. A station logs each new message, so this one must not change.
		return errors.New("the tracker's certificate has expired or is not yet valid; check this host's clock")
	case errorOfType[x509.HostnameError](err):
		return usageError{fmt.Errorf("%w; call the tracker by the name in its certificate", err)}
	case errorOfType[*tls.CertificateVerificationError](err):
		return usageError{fmt.Errorf("%w; --ca names a certificate to trust", err)}
	case errors.Is(err, http.ErrSchemeMismatch):
		const remedy = "give its URL as http://, or start it with --tls-cert"
		return usageError{errors.New("the tracker does not serve HTTPS; " + remedy)}
	case r.base.Port() == "" && errorOfType[*net.OpError](err):
		err = fmt.Errorf("%w; the URL names no port, and a tracker's is usually %s", err, defaultPort)
	}
	return fmt.Errorf("cannot reach the tracker at %s: %w", r.base.Redacted(), err)
}

// call makes a request of the API, and returns the answer's body.
func (r remote) call(ctx context.Context, method, route string, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	response, err := r.do(r.request(ctx, method, route, body))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxAnswer))
}

// decode parses the result of call, and passes its error on.
func decode[T api.Status | api.Torrent | api.Job | api.Passkey | api.Passkeys](body []byte, err error) (v T, _ error) {
	if err == nil && json.Unmarshal(body, &v) != nil {
		err = errForeignAnswer
	}
	return v, err
}

func (r remote) status(ctx context.Context, sites int) (api.Status, error) {
	return decode[api.Status](r.call(ctx, http.MethodGet, fmt.Sprint("/status?sites=", sites), nil))
}

func (r remote) passkeys(ctx context.Context) (api.Passkeys, error) {
	return decode[api.Passkeys](r.call(ctx, http.MethodGet, "/passkeys", nil))
}
