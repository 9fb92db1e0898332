package keytext

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAPublicKeyIsReadHoweverItWasPasted(t *testing.T) {
	key := bytes.Repeat([]byte{0xab}, 32)
	word := Public(key)
	for _, text := range []string{word, strings.ToUpper(word), ` "` + word[:30] + "\r\n" + word[30:] + `" `} {
		if got, err := ParsePublic(text); err != nil || !bytes.Equal(got, key) {
			t.Errorf("%q: %x, %v", text, got, err)
		}
	}
	for text, want := range map[string]error{word[2:]: ErrNotPublicKey, Secret([32]byte(key)): ErrSecretKey} {
		if _, err := ParsePublic(text); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func readSecrets(t *testing.T, text string) ([][32]byte, error) {
	path := filepath.Join(t.TempDir(), "keys")
	must.Do(os.WriteFile(path, []byte(text), 0o600))
	return ReadSecrets(path)
}

func TestAKeyFileMayHaveCommentsAndBlankLines(t *testing.T) {
	want := [][32]byte{{1}, {2}}
	got, err := readSecrets(t, "# the fleet\n"+Secret(want[0])+" # old\r\n\n"+Secret(want[1]))
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("%x, %v", got, err)
	}
	if _, err := readSecrets(t, "# nothing yet\n"); !errors.Is(err, ErrNoKey) {
		t.Errorf("a file with only a comment: %v", err)
	}
}

func TestABadLineIsNamedButNotShown(t *testing.T) {
	digits := strings.Repeat("ab", 32)
	for _, line := range []string{digits, secretPrefix + digits[2:]} {
		_, err := readSecrets(t, "\n"+line)
		if !errors.Is(err, ErrNotSecretKey) {
			t.Fatalf("%q: %v", line, err)
		}
		if text := err.Error(); !strings.Contains(text, "line 2") || strings.Contains(text, "abab") {
			t.Errorf("%q: %v", line, err)
		}
	}
}
