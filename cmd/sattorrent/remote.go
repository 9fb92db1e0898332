package main

import (
	"bytes"
	"cmp"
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
	"regexp"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/localapi"
)

const (
	caUsage        = "a PEM `file` of certificates to trust for HTTPS, beside the system's"
	connectTimeout = 10 * time.Second
	answerTimeout  = time.Minute
	maxAnswer      = 1 << 30
)

var errForeignAnswer = errors.New("the answer is not a SatTorrent tracker's")

// remoteFlags say how to reach a running tracker.
type remoteFlags struct{ tracker, token, ca string }

func (f *remoteFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.tracker, "tracker", "http://127.0.0.1:"+defaultPort, "the tracker's `URL`")
	flags.StringVar(&f.token, "token", "", "its `secret`; SATTORRENT_TOKEN keeps that out of the process list")
	flags.StringVar(&f.ca, "ca", "", caUsage)
}

// remote calls a tracker's API.
type remote struct {
	base   *url.URL
	token  string
	client *http.Client
	offer  *atomic.Pointer[api.Local] // holds one once the tracker has taken a proof of access there
}

func (f remoteFlags) open(log *slog.Logger) (remote, error) {
	base, err := trackerURL(f.tracker)
	err = cmp.Or(err, checkToken("--token", f.token))
	if err != nil {
		return remote{}, usageError{err}
	}
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSHandshakeTimeout: connectTimeout, DisableKeepAlives: true,
	}
	transport.TLSClientConfig, err = certs.Client(f.ca)
	if err != nil {
		return remote{}, usageError{err}
	}
	r := remote{base, strings.TrimSpace(f.token), &http.Client{
		Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, new(atomic.Pointer[api.Local])}
	if r.token != "" && base.Scheme == "http" && !r.local() {
		log.Warn("the token crosses the network unencrypted; give the tracker --tls-cert, and use https://")
	}
	return r, nil
}

// pastedRoute is what the URL of a tracker's page, its API or a site's announces has after the tracker's own.
var pastedRoute = regexp.MustCompile(`((/[a-z2-7]{26})?/announce|/api/v1)?/*$`)

// trackerURL reads a URL, or a host with or without its port.
func trackerURL(text string) (*url.URL, error) {
	address := strings.TrimSpace(text)
	if !strings.Contains(address, "/") {
		address = withPort(address)
		if strings.HasPrefix(address, ":") && text != "" {
			address = "127.0.0.1" + address
		}
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, ok := webURL(address)
	if !ok {
		return nil, fmt.Errorf("--tracker %q is not a URL such as http://HOST:%s", text, defaultPort)
	}
	return &url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: pastedRoute.ReplaceAllString(u.Path, "")}, nil
}

// checkToken refuses what no header can carry, such as the line breaks of a secret in Base64.
func checkToken(flag, token string) error {
	if strings.ContainsFunc(strings.TrimSpace(token), func(r rune) bool { return r != '\t' && r <= unicode.MaxASCII && unicode.IsControl(r) }) {
		return fmt.Errorf("%s has a line break or another control character in it", flag)
	}
	return nil
}

func (r remote) local() bool {
	addr, _ := netip.ParseAddr(r.base.Hostname())
	return addr.IsLoopback() || strings.EqualFold(r.base.Hostname(), "localhost")
}

func (r remote) request(ctx context.Context, method, route string, body []byte) *http.Request {
	// The URL was parsed, and the route is ours.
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

// send makes one request for do.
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
		return nil, fmt.Errorf("%s answers %s, and does not seem to be a SatTorrent tracker", r.base.Redacted(), response.Status)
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
	case isOutOfDate(err): // in words that do not change with the time, so that a station says them once
		return errors.New("the tracker's certificate has expired or is not yet valid; check this host's clock")
	case errors.As(err, new(x509.HostnameError)):
		return usageError{fmt.Errorf("%w; call the tracker by the name in its certificate", err)}
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return usageError{fmt.Errorf("%w; --ca names a certificate to trust", err)}
	case errors.Is(err, http.ErrSchemeMismatch):
		return usageError{errors.New("the tracker does not serve HTTPS; give its URL as http://, or start it with --tls-cert")}
	case r.base.Port() == "" && errors.As(err, new(*net.OpError)):
		err = fmt.Errorf("%w; the URL names no port, and a tracker's is usually %s", err, defaultPort)
	}
	return fmt.Errorf("cannot reach the tracker at %s: %w", r.base.Redacted(), err)
}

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
