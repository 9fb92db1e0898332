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
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/api"
)

const (
	caUsage        = "a PEM `file` of certificates to trust for HTTPS, beside the system's"
	connectTimeout = 10 * time.Second
	answerTimeout  = time.Minute
	maxAnswer      = 1 << 30
)

// remoteFlags say how to reach a running tracker.
type remoteFlags struct{ tracker, token, ca string }

func (f *remoteFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.tracker, "tracker", "http://127.0.0.1:6969", "the tracker's `URL`")
	flags.StringVar(&f.token, "token", "", "its `secret`; SATTORRENT_TOKEN keeps that out of the process list")
	flags.StringVar(&f.ca, "ca", "", caUsage)
}

// remote calls a tracker's API.
type remote struct {
	base   *url.URL
	token  string
	client *http.Client
}

func (f remoteFlags) open(log *slog.Logger) (remote, error) {
	address := strings.TrimSpace(f.tracker)
	if !strings.Contains(address, "://") {
		if address = "http://" + address; !strings.Contains(strings.TrimPrefix(address, "http://"), ":") && !strings.Contains(f.tracker, "/") {
			address += ":6969"
		}
	}
	base, err := url.Parse(address)
	if err != nil || base.Hostname() == "" || base.Scheme != "http" && base.Scheme != "https" {
		return remote{}, usageError{fmt.Errorf("--tracker %q is not a URL such as http://HOST:6969", f.tracker)}
	}
	base.Path, base.RawQuery = strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(base.Path, "/"), "/announce"), "/api/v1"), ""
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSHandshakeTimeout: connectTimeout, DisableKeepAlives: true,
	}
	if transport.TLSClientConfig, err = certs.Client(f.ca); err != nil {
		return remote{}, usageError{err}
	}
	r := remote{base, strings.TrimSpace(f.token), &http.Client{
		Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if r.token != "" && base.Scheme == "http" && !r.local() {
		log.Warn("the token crosses the network unencrypted; give the tracker --tls-cert, and use https://")
	}
	return r, nil
}

func (r remote) local() bool {
	addr, _ := netip.ParseAddr(r.base.Hostname())
	return addr.IsLoopback() || r.base.Hostname() == "localhost"
}

func (r remote) request(ctx context.Context, method, route string, body []byte) *http.Request {
	// The URL was parsed, and the route is ours.
	request, _ := http.NewRequestWithContext(ctx, method, r.base.String()+"/api/v1"+route, bytes.NewReader(body))
	if request.Header.Set("Content-Type", "application/json"); r.token != "" {
		request.Header.Set("Authorization", "Bearer "+r.token)
	}
	return request
}

// do returns a response that is a success. What the caller must mend comes back as a usageError.
func (r remote) do(request *http.Request) (*http.Response, error) {
	response, err := r.client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		if errors.As(err, new(x509.HostnameError)) {
			return nil, usageError{fmt.Errorf("%w; call the tracker by the name in its certificate", failure.Err)}
		} else if errors.As(err, new(*tls.CertificateVerificationError)) {
			return nil, usageError{fmt.Errorf("%w; --ca names a certificate to trust", failure.Err)}
		}
		return nil, fmt.Errorf("cannot reach the tracker at %s: %w", r.base.Redacted(), failure.Err)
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
		return nil, fmt.Errorf("%s answers %s, and does not seem to be a SatTorrent tracker", r.base.Redacted(), response.Status)
	}
	if err = errors.New(failure.Error); response.StatusCode < http.StatusInternalServerError {
		err = usageError{err}
	}
	return nil, err
}

func (r remote) call(ctx context.Context, method, route string, body []byte) ([]byte, error) {
	if method != http.MethodPost { // which waits for the hashing
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, answerTimeout)
		defer cancel()
	}
	response, err := r.do(r.request(ctx, method, route, body))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxAnswer))
}

func decode[T api.Status | api.Torrent | api.Passkey | api.Passkeys](body []byte, err error) (v T, _ error) {
	if err == nil && json.Unmarshal(body, &v) != nil {
		err = errors.New("the answer is not a SatTorrent tracker's")
	}
	return v, err
}

func (r remote) status(ctx context.Context, sites int) (api.Status, error) {
	return decode[api.Status](r.call(ctx, http.MethodGet, fmt.Sprint("/status?sites=", sites), nil))
}
