package httpclient

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

const limit = 1 << 10

func pack(format, text string) string {
	var out bytes.Buffer
	w := map[string]io.WriteCloser{
		"gzip":  gzip.NewWriter(&out),
		"zlib":  zlib.NewWriter(&out),
		"flate": must.Get(flate.NewWriter(&out, flate.DefaultCompression)),
	}[format]
	must.Get(io.WriteString(w, text))
	must.Do(w.Close())
	return out.String()
}

func read(status int, encoding, body string) (string, error) {
	got, err := ReadBody(&http.Response{
		StatusCode: status,
		Header:     http.Header{"Content-Encoding": {encoding}},
		Body:       io.NopCloser(strings.NewReader(body)),
	}, limit)
	return string(got), err
}

func TestABodyIsUnpackedWhateverItsHeaderSays(t *testing.T) {
	for _, text := range []string{"d8:intervali60ee", `{"interval":60}`} {
		for name, c := range map[string]struct{ encoding, body string }{
			"plain":            {"", text},
			"gzip":             {"gzip", pack("gzip", text)},
			"gzip, unlabelled": {"", pack("gzip", text)},
			"gzip, twice":      {"gzip, gzip", pack("gzip", pack("gzip", text))},
			"zlib":             {"deflate", pack("zlib", text)},
			"zlib, unlabelled": {"", pack("zlib", text)},
			"bare deflate":     {"Deflate", pack("flate", text)},
			"false gzip":       {"gzip", text},
			"false deflate":    {"deflate", text},
			"a character set":  {"UTF-8", text},
		} {
			if got, err := read(http.StatusOK, c.encoding, c.body); got != text || err != nil {
				t.Errorf("%s: %q, %v", name, got, err)
			}
		}
	}
}

func TestABodyThatCannotBeHadSaysWhy(t *testing.T) {
	large := strings.Repeat("a", limit+1)
	for _, c := range []struct{ encoding, body, want string }{
		{"", large, "limit of 1.0 KiB"},
		{"gzip", pack("gzip", large), "limit of 1.0 KiB"},
		{"", pack("gzip", pack("zlib", large)), "limit of 1.0 KiB"},
		{"gzip", pack("gzip", "d1:ai1ee")[:15], "unexpected EOF"},
		{"br", "\x0b\x01\x80", `compresses with "br"`},
	} {
		if _, err := read(http.StatusOK, c.encoding, c.body); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestAnErrorsBodyIsUnpackedToo(t *testing.T) {
	got, err := read(http.StatusForbidden, "gzip", pack("gzip", "d1:ai1ee"))
	if got != "d1:ai1ee" || !errors.Is(err, StatusError(http.StatusForbidden)) {
		t.Errorf("%q, %v", got, err)
	}
}
