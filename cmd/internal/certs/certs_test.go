package certs

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// issue writes a self-signed certificate for a host, and its key, to the files name.crt and name.key.
func issue(name, host string) *x509.Certificate {
	public, private, err := ed25519.GenerateKey(nil)
	must.Do(err)
	template := &x509.Certificate{DNSNames: []string{host}, NotAfter: time.Now().Add(time.Hour)}
	encoded := must.Get(x509.CreateCertificate(rand.Reader, template, template, public, private))
	writePEM(name+".crt", "CERTIFICATE", encoded)
	writePEM(name+".key", "PRIVATE KEY", must.Get(x509.MarshalPKCS8PrivateKey(private)))
	return must.Get(x509.ParseCertificate(encoded))
}

func writePEM(path, kind string, data []byte) {
	must.Do(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
}

func TestNoFilesMeanNoTLS(t *testing.T) {
	for _, config := range []*tls.Config{
		must.Get(Server("", "", nil)), must.Get(Client("")), must.Get(Mutual("", "", "")),
	} {
		if config != nil {
			t.Error("got a configuration")
		}
	}
}

func TestWrongFilesAreNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	issue("a", "a.example")
	issue("b", "b.example")
	errorOf := func(_ *tls.Config, err error) error { return err }
	for want, err := range map[string]error{
		"go together":               errorOf(Server("a.crt", "", nil)),
		"missing.key":               errorOf(Server("a.crt", "missing.key", nil)),
		"a.crt and b.key are not":   errorOf(Server("a.crt", "b.key", nil)),
		"a.key holds no PEM cert":   errorOf(Client("a.key")),
		"missing-ca.crt":            errorOf(Mutual("missing-ca.crt", "a.crt", "a.key")),
		"b.crt and a.key are not a": errorOf(Mutual("", "b.crt", "a.key")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAServerPicksUpARenewalAndSurvivesABrokenOne(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		issue("server", "old.example")
		config := must.Get(Server("server.crt", "server.key", slog.New(slog.NewTextHandler(&log, nil))))

		issue("server", "new.example")
		if !Covers(config, "old.example") || Covers(config, "new.example") {
			t.Error("the files were read again before the interval had passed")
		}
		time.Sleep(reloadInterval + time.Second)
		if !Covers(config, "new.example") {
			t.Error("the renewed certificate is not used")
		}

		must.Do(os.Remove("server.key"))
		time.Sleep(reloadInterval + time.Second)
		for range 2 {
			if !Covers(config, "new.example") {
				t.Error("the last good certificate was lost")
			}
		}
		if strings.Count(log.String(), "keeping the certificate") != 1 {
			t.Errorf("want one warning, got %q", log.String())
		}
	})
}

func TestAClientTrustsOnlyTheAuthorityThatItIsGiven(t *testing.T) {
	t.Chdir(t.TempDir())
	trusted := issue("trusted", "tracker.example")
	other := issue("other", "tracker.example")
	options := x509.VerifyOptions{Roots: must.Get(Client("trusted.crt")).RootCAs}
	if _, err := trusted.Verify(options); err != nil {
		t.Error(err)
	}
	if _, err := other.Verify(options); err == nil {
		t.Error("another certificate is trusted too")
	}
}

func TestAClientShowsItsLatestCompletePair(t *testing.T) {
	t.Chdir(t.TempDir())
	first := issue("client", "first.example")
	config := must.Get(Mutual("", "client.crt", "client.key"))
	shown := func() *x509.Certificate { return must.Get(config.GetClientCertificate(nil)).Leaf }

	second := issue("next", "second.example")
	must.Do(os.Rename("next.crt", "client.crt"))
	if !shown().Equal(first) {
		t.Error("halfway through a renewal, the old certificate is not shown")
	}
	must.Do(os.Rename("next.key", "client.key"))
	if !shown().Equal(second) {
		t.Error("the renewed certificate is not shown")
	}
}
