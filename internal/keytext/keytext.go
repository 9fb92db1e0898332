// Package keytext writes keys as single words, and reads them as people paste
// them. It imports only leaves.
package keytext

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/sattorrent/sattorrent/internal/textfile"
)

const (
	// secretPrefix keeps a secret from being taken for the public key, and the other way round.
	secretPrefix = "seal-"
	maxFileSize  = 1 << 20
)

// Public returns a tracker's public key as a word.
func Public(key []byte) string { return hex.EncodeToString(key) }

// ParsePublic reads what Public wrote.
func ParsePublic(word string) ([]byte, error) {
	word = tidy(word)
	if strings.HasPrefix(word, secretPrefix) {
		return nil, errors.New("this is a secret key, which belongs in --key-file; 'sattorrent key' prints the public one")
	}
	key, err := hex.DecodeString(word)
	if err != nil || len(key) != 32 {
		return nil, fmt.Errorf("a key is the 64 hexadecimal digits that 'sattorrent key' prints, and this has %d characters", len(word))
	}
	return key, nil
}

// Secret returns a key that opens sealed frames, as a line of a key file.
func Secret(key [32]byte) string { return secretPrefix + hex.EncodeToString(key[:]) }

// ReadSecrets reads a key file: one key a line, with comments after #. Its errors show no key.
func ReadSecrets(path string) (keys [][32]byte, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, line := range strings.Split(string(text), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if tidy(line) == "" {
			continue
		}
		digits, ok := strings.CutPrefix(tidy(line), secretPrefix)
		key, err := hex.DecodeString(digits)
		if !ok || err != nil || len(key) != 32 {
			return nil, fmt.Errorf("%s: line %d is not a key as 'sattorrent key --seal' prints it", path, i+1)
		}
		keys = append(keys, [32]byte(key))
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no key; 'sattorrent key --seal' prints one", path)
	}
	return keys, nil
}

func tidy(word string) string {
	return strings.ToLower(strings.Trim(strings.Join(strings.Fields(word), ""), `"'`))
}
