// Package keytext writes keys as single words, and reads them back even if pasting has added spaces or quotes. Public
// and ParsePublic are for a tracker's public key. Secret and ReadSecrets are for the keys of sealed streams.
package keytext

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/sattorrent/sattorrent/internal/textfile"
)

const (
	// secretPrefix marks a secret key, so that it cannot be mistaken for a public key, or the reverse.
	secretPrefix = "seal-"
	maxFileSize  = 1 << 20
)

// The errors for text that is not the expected kind of key.
var (
	ErrSecretKey    = errors.New("this is a secret key")
	ErrNotPublicKey = errors.New("a key is 64 hexadecimal digits")
	ErrNotSecretKey = errors.New("not a key")
	ErrNoKey        = errors.New("no key")
)

// Public returns a tracker's public key as a word.
func Public(key []byte) string { return hex.EncodeToString(key) }

// ParsePublic reads what Public wrote.
func ParsePublic(word string) ([]byte, error) {
	word = tidy(word)
	if strings.HasPrefix(word, secretPrefix) {
		return nil, ErrSecretKey
	}
	key, err := hex.DecodeString(word)
	if err != nil || len(key) != 32 {
		return nil, fmt.Errorf("%w, and this has %d characters", ErrNotPublicKey, len(word))
	}
	return key, nil
}

// Secret returns a key that opens sealed frames, as a line of a key file.
func Secret(key [32]byte) string { return secretPrefix + hex.EncodeToString(key[:]) }

// ReadSecrets reads a key file, which has one key on each line, and comments after #. Its errors never show a key.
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
			return nil, fmt.Errorf("%s: line %d is %w", path, i+1, ErrNotSecretKey)
		}
		keys = append(keys, [32]byte(key))
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds %w", path, ErrNoKey)
	}
	return keys, nil
}

// tidy removes white space and surrounding quotes, and lowers the case.
func tidy(word string) string {
	return strings.ToLower(strings.Trim(strings.Join(strings.Fields(word), ""), `"'`))
}
