package bolt

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// The keys have files of their own, so that they can be read while a tracker holds the database.
const (
	signingFile = "signing.key"
	fleetFile   = "fleet.key"
)

// Keys returns the keys in a state folder, whether or not a tracker is using it, and makes them if need be.
func Keys(dir string) (store.Keys, error) {
	if _, err := os.Stat(filepath.Join(dir, signingFile)); err == nil {
		return readKeys(dir)
	}
	db, err := Open(dir) // which may hold the key
	if err != nil {
		return store.Keys{}, err
	}
	defer db.Close()
	return db.Keys()
}

func (db database) Keys() (store.Keys, error) { return readKeys(filepath.Dir(db.Path())) }

func readKeys(dir string) (keys store.Keys, err error) {
	seed, err := secret(filepath.Join(dir, signingFile), nil)
	if err != nil {
		return keys, err
	}
	keys.Signing = ed25519.NewKeyFromSeed(seed[:])
	keys.Fleet, err = secret(filepath.Join(dir, fleetFile), nil)
	return keys, err
}

// secret reads a key's file. Where there is none it writes one, with the given key or else a new one.
func secret(path string, initial []byte) (key [32]byte, err error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if copy(key[:], initial) == 0 {
			rand.Read(key[:])
		}
		if err = atomicfile.Create(path, []byte(hex.EncodeToString(key[:])+"\n"), 0o600); !errors.Is(err, fs.ErrExist) {
			return key, err
		}
		text, err = os.ReadFile(path)
	}
	if err != nil {
		return key, err
	}
	decoded, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(decoded) != len(key) {
		return key, fmt.Errorf("%s is damaged; restore it, or remove it to get a new key, which one-way sites must then be given", path)
	}
	return [32]byte(decoded), nil
}
