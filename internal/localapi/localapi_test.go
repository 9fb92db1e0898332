package localapi

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func listen(t *testing.T, state string) *Server {
	s := must.Get(Listen(state))
	t.Cleanup(func() { s.Listener.Close() })
	return s
}

// connect makes a connection. It reports whether the server accepted the client, and returns the client's error.
func connect(s *Server, client *tls.Config) (proven bool, clientErr error) {
	accepted := make(chan bool)
	go func() {
		conn := tls.Server(must.Get(s.Listener.Accept()), s.TLS)
		defer conn.Close()
		accepted <- conn.Handshake() == nil
	}()
	conn := must.Get(net.Dial("tcp", Address(s.Offer)))
	defer conn.Close()
	clientErr = tls.Client(conn, client).Handshake()
	return <-accepted, clientErr
}

func TestOnlyAReaderOfTheStateFolderGetsIn(t *testing.T) {
	state := filepath.Join(t.TempDir(), "an odd? 100% name")
	t.Chdir(filepath.Dir(state))
	s := listen(t, filepath.Base(state))
	t.Chdir(t.TempDir()) // a command may work anywhere
	if proven, err := connect(s, ClientConfig(s.Offer)); !proven || err != nil {
		t.Fatal("the operator is refused:", err)
	}
	if mode := must.Get(os.Stat(filepath.Join(state, keyFile))).Mode(); mode.Perm() != 0o600 {
		t.Error("the key has mode", mode)
	}
	for _, certificates := range [][]tls.Certificate{nil, listen(t, t.TempDir()).TLS.Certificates} {
		if proven, _ := connect(s, &tls.Config{InsecureSkipVerify: true, Certificates: certificates}); proven {
			t.Errorf("a stranger with %d certificates is let in", len(certificates))
		}
	}
	must.Do(os.Remove(filepath.Join(state, keyFile)))
	if proven, err := connect(s, ClientConfig(s.Offer)); proven || !errors.Is(err, ErrNoProof) {
		t.Error("without the key:", err)
	}
}

func TestAnotherServerGetsNoProof(t *testing.T) {
	state := t.TempDir()
	tracker := listen(t, state)
	_, otherKey, _ := ed25519.GenerateKey(nil)
	copied := tls.Certificate{Certificate: tracker.TLS.Certificates[0].Certificate, PrivateKey: otherKey}
	naming := must.Get(certificate(otherKey, state))
	for name, c := range map[string]struct {
		shown   tls.Certificate
		offered []byte
	}{
		"a copy of the tracker's certificate": {copied, tracker.Offer.Key},
		"one that names the tracker's folder": {naming, publicKey(otherKey)},
		"another tracker than was offered":    {tracker.TLS.Certificates[0], publicKey(otherKey)},
	} {
		other := listen(t, t.TempDir())
		other.Offer.Key = c.offered
		other.TLS = &tls.Config{Certificates: []tls.Certificate{c.shown}, ClientAuth: tls.RequireAnyClientCert}
		if proven, err := connect(other, ClientConfig(other.Offer)); proven || err == nil {
			t.Error(name, "was given a proof")
		}
	}
}

func TestADamagedKeyIsReplacedAndASoundOneIsShared(t *testing.T) {
	state := t.TempDir()
	must.Do(os.WriteFile(filepath.Join(state, keyFile), nil, 0o600))
	for _, s := range []*Server{listen(t, state), listen(t, state)} {
		if proven, err := connect(s, ClientConfig(s.Offer)); !proven {
			t.Error(err)
		}
	}
}
