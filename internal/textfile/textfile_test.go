package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func read(t *testing.T, content string) (string, error) {
	path := filepath.Join(t.TempDir(), "file")
	must.Do(os.WriteFile(path, []byte(content), 0o600))
	text, err := Read(path, 100)
	return string(text), err
}

func TestEveryCommonEncodingReadsTheSame(t *testing.T) {
	for name, content := range map[string]string{
		"UTF-8":                      "a\né",
		"UTF-8 with a mark and CRLF": "\ufeffa\r\né",
		"UTF-8 with CR":              "a\ré",
		"UTF-16LE with a mark":       "\xff\xfea\x00\n\x00\xe9\x00",
		"UTF-16BE with a mark":       "\xfe\xff\x00a\x00\n\x00\xe9",
		"UTF-16LE":                   "a\x00\n\x00\xe9\x00",
		"UTF-16BE":                   "\x00a\x00\n\x00\xe9",
	} {
		if got, err := read(t, content); err != nil || got != "a\né" {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestALineThatIsNotTextIsNamed(t *testing.T) {
	for _, content := range []string{"ab\ncaf\xe9", "ab\r\nc\x00"} {
		if _, err := read(t, content); err == nil || !strings.HasPrefix(err.Error(), "line 2:") {
			t.Errorf("%q: %v", content, err)
		}
	}
}
