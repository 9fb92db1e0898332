package httpclient

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestAnUntrustedCertificateIsMarkedAndTheURLIsNotShown(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	defer server.Close()
	_, err := Get(t.Context(), New(nil), server.URL+"/passkey", nil) //nolint:bodyclose // there is none
	if !errors.As(err, new(UntrustedError)) || strings.Contains(err.Error(), "passkey") {
		t.Error(err)
	}
}

func TestTheGivenAddressesOfAHostAreTriedInTurn(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	listening := netip.MustParseAddrPort(server.Listener.Addr().String())
	ctx := WithAddresses(t.Context(), "host.test", []netip.Addr{netip.MustParseAddr("127.0.0.2"), listening.Addr()})
	conn := must.Get(Dial(ctx, "tcp", fmt.Sprint("host.test:", listening.Port())))
	defer conn.Close()
	if got := conn.RemoteAddr().String(); got != listening.String() {
		t.Error("it has connected to", got)
	}
}

func TestAServerCannotMakeCookiesGrowWithoutBound(t *testing.T) {
	const size = 1000
	jar := NewWithCookies(nil).Jar
	u := &url.URL{Scheme: "http", Host: "host.test"}
	for i := range 3 * maxCookieBytes / size {
		cookie := must.Get(http.ParseSetCookie(fmt.Sprintf("c%d=%s", i, strings.Repeat("v", size))))
		jar.SetCookies(u, []*http.Cookie{cookie})
	}
	if kept := len(jar.Cookies(u)); kept == 0 || kept > maxCookieBytes/size {
		t.Error(kept, "cookies are kept")
	}
}
