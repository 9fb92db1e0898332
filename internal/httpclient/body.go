package httpclient

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/sattorrent/sattorrent/internal/units"
)

// maxLayers allows for a script, its server and a proxy that each compress an answer.
const maxLayers = 3

// ErrTooLarge marks a body that is over its limit.
var ErrTooLarge = errors.New("it is larger than the limit")

// ReadBody reads, decompresses and closes a body of bencode or JSON. The limit holds before and after decompression.
// Servers compress without being asked, and forget the header or leave a false one, so it goes by the first bytes.
// Under any status but 200 it returns a StatusError, with what it could read.
func ReadBody(response *http.Response, limit int64) ([]byte, error) {
	defer response.Body.Close()
	body, err := readAtMost(response.Body, limit)
	if err == nil {
		body, err = unpackLayers(body, Encoding(response), limit)
	}
	if response.StatusCode != http.StatusOK {
		return body, StatusError(response.StatusCode)
	}
	return body, err
}

func readAtMost(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%w of %v", ErrTooLarge, units.Size(limit))
	}
	return data, err
}

// unpackLayers decompresses a body until it no longer looks compressed.
func unpackLayers(body []byte, encoding string, limit int64) ([]byte, error) {
	for range maxLayers {
		labelled := encoding != "" && !isDictionary(body)
		if !labelled && !isGzip(body) && !isZlib(body) {
			break
		}
		unpacked, err := Unpack(bytes.NewReader(body), encoding)
		if err == nil {
			body, err = readAtMost(unpacked, limit)
		}
		if err != nil {
			return nil, fmt.Errorf("unpacking the answer: %w", err)
		}
		encoding = "" // the header names only the outer layer
	}
	return body, nil
}

// Encoding returns how a response says that it is compressed, or "" if it does not.
func Encoding(response *http.Response) string {
	encoding := strings.ToLower(response.Header.Get("Content-Encoding"))
	switch encoding {
	case "gzip", "x-gzip", "deflate", "br", "zstd", "compress":
		return encoding
	}
	return "" // servers also put "none" or a character set there
}

// Unpack undoes one layer of gzip or deflate. It returns the bytes as they are if they prove not to be packed.
func Unpack(packed io.Reader, encoding string) (io.Reader, error) {
	in := bufio.NewReader(packed)
	head, _ := in.Peek(3) // the reads that follow meet the same error
	switch {
	case isGzip(head):
		return gzip.NewReader(in)
	case encoding == "gzip" || encoding == "x-gzip":
		return in, nil
	case isZlib(head):
		return zlib.NewReader(in)
	case encoding == "deflate": // some servers leave out the zlib header
		return flate.NewReader(in), nil
	}
	return nil, fmt.Errorf("the server compresses with %q, and only gzip and deflate are understood", encoding)
}

func isGzip(head []byte) bool { return bytes.HasPrefix(head, []byte{0x1f, 0x8b, 8}) }

// isZlib tests the method, the window size and the check bits of RFC 1950.
func isZlib(head []byte) bool {
	return len(head) >= 2 && head[0]&0x8f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0
}

// isDictionary reports whether a body begins as a dictionary of bencode or JSON does.
func isDictionary(body []byte) bool {
	if len(body) < 2 {
		return false
	}
	bencode := body[0] == 'd' && '0' <= body[1] && body[1] <= '9'
	json := body[0] == '{' && body[1] == '"'
	return bencode || json
}
