package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// workIn gives the test a folder to work in, with a state folder of its own.
func workIn(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	must.Do(os.Mkdir("data", 0o755))
}

func wantSame(t *testing.T, original string, copies ...string) {
	t.Helper()
	for _, path := range copies {
		got, err := os.ReadFile(path)
		if err != nil || !bytes.Equal(got, must.Get(os.ReadFile(original))) {
			t.Errorf("%s is not a copy of %s: %v", path, original, err)
		}
	}
}

func readText(path string) string { return string(must.Get(os.ReadFile(path))) }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// overwrite changes some bytes of a file in place.
func overwrite(path string, offset int64, data []byte) {
	file := must.Get(os.OpenFile(path, os.O_WRONLY, 0))
	defer file.Close()
	must.Get(file.WriteAt(data, offset))
}

// workOnSet makes data/set and set.torrent.
func workOnSet(t *testing.T) {
	workIn(t)
	writeSet("data/set")
	succeed(t, "create data/set")
}

func writeRandom(path string, size int) {
	data := make([]byte, size)
	must.Get(rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(data))
	must.Do(os.MkdirAll(filepath.Dir(path), 0o755))
	must.Do(os.WriteFile(path, data, 0o644))
}

// writeSet writes a folder whose files end within pieces and at their ends, and returns their paths in it.
func writeSet(dir string) (paths []string) {
	sizes := map[string]int{"a #1.bin": 700_001, "empty": 0, "sub/b": 65536, "sub/c": 9, "z": 1 << 20}
	for name, size := range sizes {
		writeRandom(dir+"/"+name, size)
		paths = append(paths, name)
	}
	return paths
}

// wantSet compares folders with data/set.
func wantSet(t *testing.T, copies ...string) {
	t.Helper()
	for _, dir := range copies {
		for _, name := range writeSet(t.TempDir()) {
			wantSame(t, "data/set/"+name, dir+"/"+name)
		}
	}
}

// rewrite changes a .torrent's keys, and those of its info dictionary.
func rewrite(path string, change func(outer, info map[string]bencode.Bytes)) *torrentfile.Torrent {
	var outer, info map[string]bencode.Bytes
	must.Do(bencode.Unmarshal(must.Get(os.ReadFile(path)), &outer))
	must.Do(bencode.Unmarshal(outer["info"], &info))
	change(outer, info)
	outer["info"] = bencode.MustMarshal(info)
	must.Do(os.WriteFile(path, bencode.MustMarshal(outer), 0o644))
	return must.Get(torrentfile.Load(path))
}

// dropV1 is a change for rewrite that turns a hybrid torrent into one of v2 alone.
func dropV1(_, info map[string]bencode.Bytes) {
	delete(info, "pieces")
	delete(info, "files")
}

// writeCertificate writes tracker.pem and tracker.key, which are valid now.
func writeCertificate() { writeDatedCertificate("tracker", time.Now().Add(-time.Minute)) }

// writeDatedCertificate writes NAME.pem, which signs itself and is for 127.0.0.1, and NAME.key.
func writeDatedCertificate(name string, notBefore time.Time) {
	key := must.Get(ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader))
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotBefore:   notBefore,
		NotAfter:    notBefore.Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certificate := must.Get(x509.CreateCertificate(cryptorand.Reader, template, template, key.Public(), key))
	secret := must.Get(x509.MarshalPKCS8PrivateKey(key))
	must.Do(os.WriteFile(name+".pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600))
	must.Do(os.WriteFile(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
}
