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
	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// The keys have files of their own, so that they can be read while a tracker holds the database.
const (
	signingFile = "signing.key"
	fleetFile   = "fleet.key"
)

// Keys returns the keys in a state folder, even while a tracker is using it, and makes them if there are none. Fresh
// says that the folder had no state before.
func Keys(dir string) (keys store.Keys, fresh bool, err error) {
	if _, err := os.Stat(filepath.Join(dir, signingFile)); err == nil {
		keys, err = readKeys(dir, nil)
		return keys, false, err
	}

	_, err = os.Stat(filepath.Join(dir, fileName))
	fresh = err != nil
	db, err := Open(dir) // format 1 kept the key in the database, and Open moves it out
	if err != nil {
		return keys, false, err
	}
	defer db.Close()
	keys, err = db.Keys(nil)
	return keys, fresh, err
}

func (db database) Keys(initial *store.Keys) (store.Keys, error) {
	return readKeys(filepath.Dir(db.Path()), initial)
}

func readKeys(dir string, initial *store.Keys) (keys store.Keys, err error) {
	var seed, fleet []byte
	if initial != nil {
		seed = initial.Signing.Seed()
		fleet = initial.Fleet[:]
	}
	signing, err := readOrCreateKey(filepath.Join(dir, signingFile), seed)
	if err != nil {
		return keys, err
	}
	keys.Signing = ed25519.NewKeyFromSeed(signing[:])
	keys.Fleet, err = readOrCreateKey(filepath.Join(dir, fleetFile), fleet)
	return keys, err
}

const maxKeyFileSize = 4 << 10

// readOrCreateKey reads a key's file. If there is none it writes one, with initial or else with a random key.
func readOrCreateKey(path string, initial []byte) (key [32]byte, err error) {
	text, err := inputfile.Read(path, maxKeyFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		copy(key[:], initial)
		if len(initial) == 0 {
			rand.Read(key[:])
		}
		err = atomicfile.Create(path, []byte(hex.EncodeToString(key[:])+"\n"), 0o600)
		if !errors.Is(err, fs.ErrExist) {
			return key, err
		}
		text, err = inputfile.Read(path, maxKeyFileSize) // another process has just made it
	}
	if err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}

	decoded, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(decoded) != len(key) {
		const remedy = "restore it, or remove it to get a new key, which one-way sites must then be given"
		return key, fmt.Errorf("%s is damaged; %s", path, remedy)
	}
	return [32]byte(decoded), nil
}
