// Package certs makes TLS configurations from PEM files: [Server] for a listener, and [Client] or [Mutual] for
// connections that are dialled. It imports only leaves.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/internal/textfile"
)

const (
	maxFileSize    = 4 << 20
	reloadInterval = 10 * time.Second
)

// Server returns a listener's configuration, or nil if neither file is named. A handshake reads the files again if
// reloadInterval has passed, so a renewed certificate needs no restart.
func Server(certFile, keyFile string, log *slog.Logger) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	pair, err := newKeyPair(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	rereadable := pair.rereadable()
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if rereadable && pair.claimReload() {
			if err := pair.load(); err != nil {
				log.Warn("keeping the certificate that was read before", "error", err)
			}
		}
		return pair.current.Load(), nil
	}}, nil
}

// Covers reports whether a configuration from Server has a certificate for a host.
func Covers(c *tls.Config, host string) bool {
	pair, err := c.GetCertificate(nil)
	return err == nil && pair.Leaf != nil && pair.Leaf.VerifyHostname(host) == nil
}

// keyPair is a certificate and its key, and the files that they come from.
type keyPair struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate] // the last pair that was read without an error

	mu       sync.Mutex
	lastRead time.Time // when claimReload last returned true, or when the pair was made
}

func newKeyPair(certFile, keyFile string) (*keyPair, error) {
	pair := &keyPair{certFile: certFile, keyFile: keyFile, lastRead: time.Now()}
	if err := pair.load(); err != nil {
		return nil, err
	}
	return pair, nil
}

// rereadable reports whether both files can be read a second time, which a pipe cannot.
func (p *keyPair) rereadable() bool {
	return inputfile.Rereadable(p.certFile) && inputfile.Rereadable(p.keyFile)
}

// claimReload returns true to one caller in each reloadInterval. The others use the current pair, and so do not
// wait for the disk.
func (p *keyPair) claimReload() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.lastRead) <= reloadInterval {
		return false
	}
	p.lastRead = time.Now()
	return true
}

// load reads the files. If that fails, the current pair stays.
func (p *keyPair) load() error {
	cert, err := read(p.certFile)
	if err != nil {
		return err
	}
	key, err := read(p.keyFile)
	if err != nil {
		return err
	}
	parsed, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", p.certFile, p.keyFile, err)
	}
	p.current.Store(&parsed)
	return nil
}

// Client returns a configuration that trusts the certificates in caFile as well as the system's. It returns nil if
// caFile is empty.
func Client(caFile string) (*tls.Config, error) {
	if caFile == "" {
		return nil, nil
	}
	text, err := read(caFile)
	if err != nil {
		return nil, err
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
	}
	return &tls.Config{RootCAs: pool}, nil
}

// Mutual is like Client, and also shows the server a certificate if certFile is not empty.
// The certificate is read again for each connection, so a renewed one needs no restart.
func Mutual(caFile, certFile, keyFile string) (*tls.Config, error) {
	config, err := Client(caFile)
	if err != nil || certFile == "" {
		return config, err
	}
	pair, err := newKeyPair(certFile, keyFile)
	if err != nil {
		return nil, err
	}

	config = cmp.Or(config, new(tls.Config))
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if pair.rereadable() {
			_ = pair.load() // While the two files are being replaced they do not match, and the last pair is used.
		}
		return pair.current.Load(), nil
	}
	return config, nil
}

func read(path string) ([]byte, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}
