// Package textfile reads a text file as any common editor may have saved it: in UTF-8 or UTF-16, with or without a
// byte-order mark, and with any kind of line end. Its only function is Read.
package textfile

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/sattorrent/sattorrent/internal/inputfile"
)

// Read returns a file of at most limit bytes, as UTF-8 with LF line ends. Its errors do not name the file.
func Read(path string, limit int) ([]byte, error) {
	data, err := inputfile.Read(path, limit)
	if err != nil {
		return nil, err
	}
	if order, ok := utf16Order(data); ok {
		data, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data)
		if err != nil {
			return nil, err
		}
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))

	number := 0
	for line := range bytes.Lines(data) {
		number++
		// Refuse other encodings. A wrong guess at a code page could silently name the wrong folder.
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d: this is not UTF-8 text; save the file as UTF-8", number)
		}
	}
	return data, nil
}

// utf16Order recognises UTF-16 by its byte-order mark. Without one, a zero in the first two bytes gives it away, since
// our files start with an ASCII character.
func utf16Order(data []byte) (order unicode.Endianness, ok bool) {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return unicode.BigEndian, true
	}
	return order, false
}
