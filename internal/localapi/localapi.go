// Package localapi lets the operator's commands prove that they can read a tracker's state folder. Listen is the
// tracker's end, and ClientConfig is a command's.
//
// A tracker with no token serves its API on a second loopback port, over TLS. Both ends of a connection must hold the
// key in the state folder. The key itself is never sent, and a command signs nothing until the server has shown that
// it holds the key, so no other server learns anything that it could use. The tracker's certificate names the folder,
// which is how a command finds it.
package localapi

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/atomicfile"
)

// keyFile holds the seed of an Ed25519 key. Trackers that share a state folder share the key.
const keyFile = "local.key"

// ErrNoProof says that this user cannot read the key in the tracker's state folder.
var ErrNoProof = errors.New("cannot read the tracker's state folder")

var (
	errDamaged  = errors.New("it is not a key")
	errStranger = errors.New("the other end does not hold the key in the tracker's state folder")
)

// Server is the tracker's end. Its owner serves TLS on the listener, and closes that.
type Server struct {
	Listener net.Listener
	TLS      *tls.Config
	Offer    api.Local // tells a command where to connect
}

// Listen opens a loopback port for those who can read a state folder. It makes the folder and the key if need be.
func Listen(state string) (*Server, error) {
	state, err := filepath.Abs(state)
	if err != nil {
		return nil, err
	}
	key, err := ensureKey(filepath.Join(state, keyFile))
	if err != nil {
		return nil, err
	}
	own, err := certificate(key, state)
	if err != nil {
		return nil, err
	}

	listener, err := net.Listen("tcp", Address(api.Local{})) // port 0 is any free one
	if err != nil {
		return nil, err
	}
	offer := api.Local{Port: listener.Addr().(*net.TCPAddr).AddrPort().Port(), Key: publicKey(key)}
	config := &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{own},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		VerifyConnection:       func(c tls.ConnectionState) error { return checkPeer(c, offer.Key) },
	}
	return &Server{Listener: listener, TLS: config, Offer: offer}, nil
}

// Address returns the HOST:PORT of an offer. It is on loopback, whatever the offer says.
func Address(offer api.Local) string {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), offer.Port).String()
}

// ClientConfig returns the TLS settings for one connection to the tracker that made an offer.
func ClientConfig(offer api.Local) *tls.Config {
	var own tls.Certificate
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, // no authority is involved, and VerifyConnection checks the key
		VerifyConnection: func(c tls.ConnectionState) error {
			if err := checkPeer(c, offer.Key); err != nil {
				return err
			}
			key, err := keyNamedBy(c.PeerCertificates[0])
			if err != nil {
				return err
			}
			if err := checkPeer(c, publicKey(key)); err != nil {
				return err
			}
			own, err = certificate(key, "")
			return err
		},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
	}
}

// checkPeer checks the key in the other end's certificate. TLS itself checks that the other end holds it.
func checkPeer(c tls.ConnectionState, want []byte) error {
	got, ok := c.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok || !bytes.Equal(got, want) {
		return errStranger
	}
	return nil
}

func publicKey(key ed25519.PrivateKey) []byte { return key.Public().(ed25519.PublicKey) }

// certificate returns a self-signed certificate that names a state folder.
func certificate(key ed25519.PrivateKey, state string) (tls.Certificate, error) {
	template := &x509.Certificate{URIs: []*url.URL{{Scheme: "state", Opaque: url.PathEscape(state)}}}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: key}, err
}

// keyNamedBy reads the key in the state folder that a certificate names.
func keyNamedBy(c *x509.Certificate) (ed25519.PrivateKey, error) {
	if len(c.URIs) != 1 {
		return nil, errStranger
	}
	state, err := url.PathUnescape(c.URIs[0].Opaque)
	if err != nil {
		return nil, errStranger
	}
	key, err := readKey(filepath.Join(state, keyFile))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoProof, err)
	}
	return key, nil
}

// ensureKey reads a key, and makes one where there is none or it is damaged. Nothing lasting depends on the key.
func ensureKey(path string) (ed25519.PrivateKey, error) {
	key, err := readKey(path)
	write := atomicfile.Create
	switch {
	case errors.Is(err, errDamaged):
		write = atomicfile.Write
	case !errors.Is(err, fs.ErrNotExist):
		return key, err
	}

	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	// Another tracker may have made it meanwhile.
	if err := write(path, seed, 0o600); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return readKey(path)
}

func readKey(path string) (ed25519.PrivateKey, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() != ed25519.SeedSize {
		return nil, fmt.Errorf("%s: %w", path, errDamaged)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	seed := make([]byte, ed25519.SeedSize)
	if _, err := io.ReadFull(file, seed); err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	return ed25519.NewKeyFromSeed(seed), nil
}
