// Package certs reads the files that TLS needs. It imports only leaves.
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

// Server returns a listener's configuration, or nil if neither file is named.
// The files are read again now and then, so a renewed certificate needs no restart.
func Server(certFile, keyFile string, log *slog.Logger) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	current, err := load(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	renewable := inputfile.Rereadable(certFile) && inputfile.Rereadable(keyFile)
	var mu sync.Mutex
	loaded := time.Now()
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if renewable && time.Since(loaded) > reloadInterval {
			if renewed, err := load(certFile, keyFile); err == nil {
				current = renewed
			} else {
				log.Warn("keeping the certificate that was read before", "error", err)
			}
			loaded = time.Now()
		}
		return current, nil
	}}, nil
}

// Covers reports whether a configuration from Server has a certificate for a host.
func Covers(c *tls.Config, host string) bool {
	pair, err := c.GetCertificate(nil)
	return err == nil && pair.Leaf != nil && pair.Leaf.VerifyHostname(host) == nil
}

func load(certFile, keyFile string) (*tls.Certificate, error) {
	cert, certErr := read(certFile)
	key, keyErr := read(keyFile)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", certFile, keyFile, err)
	}
	return &pair, nil
}

// Client returns a configuration that trusts the certificates in a file beside the system's, or nil if none is named.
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

// Mutual is Client with a certificate to show to the server, if one is named.
// That is read again for each connection, so a renewed one needs no restart.
func Mutual(caFile, certFile, keyFile string) (*tls.Config, error) {
	config, err := Client(caFile)
	if err != nil || certFile == "" {
		return config, err
	}
	first, err := load(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	var current atomic.Pointer[tls.Certificate]
	current.Store(first)
	config = cmp.Or(config, new(tls.Config))
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if !inputfile.Rereadable(certFile) || !inputfile.Rereadable(keyFile) {
			return current.Load(), nil
		}
		// While the two files are being replaced they do not match, and the last pair serves.
		if renewed, err := load(certFile, keyFile); err == nil {
			current.Store(renewed)
		}
		return current.Load(), nil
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
