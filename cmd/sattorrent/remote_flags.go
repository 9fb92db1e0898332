package main

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/api"
)

const caUsage = "a PEM `file` of certificates to trust for HTTPS, beside the system's"

// remoteFlags say how to reach a running tracker.
type remoteFlags struct{ tracker, token, ca string }

func (f *remoteFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.tracker, "tracker", "http://127.0.0.1:"+defaultPort, "the tracker's `URL`")
	flags.StringVar(&f.token, "token", "", "its `secret`; SATTORRENT_TOKEN keeps that out of the process list")
	flags.StringVar(&f.ca, "ca", "", caUsage)
}

func (f remoteFlags) open(log *slog.Logger) (remote, error) {
	base, err := trackerURL(f.tracker)
	if err != nil {
		return remote{}, usageError{err}
	}
	if err := checkToken("--token", f.token); err != nil {
		return remote{}, usageError{err}
	}
	secure, err := certs.Client(f.ca)
	if err != nil {
		return remote{}, usageError{err}
	}

	dialer := &net.Dialer{Timeout: connectTimeout}
	client := &http.Client{
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         dialer.DialContext,
			TLSClientConfig:     secure,
			TLSHandshakeTimeout: connectTimeout,
			DisableKeepAlives:   true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	r := remote{base: base, token: strings.TrimSpace(f.token), client: client, offer: new(atomic.Pointer[api.Local])}
	if r.token != "" && base.Scheme == "http" && !r.local() {
		log.Warn("the token crosses the network unencrypted; give the tracker --tls-cert, and use https://")
	}
	return r, nil
}

// pastedRoute matches the end of a pasted dashboard, API or announce URL. Without it, the tracker's own URL is left.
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
	forbidden := func(r rune) bool { return r != '\t' && r <= unicode.MaxASCII && unicode.IsControl(r) }
	if strings.ContainsFunc(strings.TrimSpace(token), forbidden) {
		return fmt.Errorf("%s has a line break or another control character in it", flag)
	}
	return nil
}
