package torrentfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const layersKey = "piece layers"

var errTooLarge = fmt.Errorf("larger than the %v limit for a .torrent file", units.Size(MaxMetainfoSize))

// ErrMagnetLink reports a magnet link that was given in place of a .torrent file's content.
var ErrMagnetLink = errors.New("this is a magnet link, not a torrent")

// IsTorrent reports whether a path ends in .torrent, in any case.
func IsTorrent(path string) bool { return strings.EqualFold(filepath.Ext(path), ".torrent") }

// Load reads the torrent in a file. Its errors name the file.
func Load(path string) (*Torrent, error) {
	data, err := Read(path)
	if err != nil {
		return nil, pathError(path, err)
	}
	t, err := Parse(data)
	if err != nil {
		return nil, pathError(path, err)
	}
	return t, nil
}

// Read returns the bytes of a .torrent file without parsing them. It refuses more than MaxMetainfoSize.
func Read(path string) ([]byte, error) {
	if stat, err := os.Stat(path); err == nil && stat.IsDir() {
		return nil, errors.New("this is a folder, not a .torrent file")
	}
	data, err := inputfile.Read(path, MaxMetainfoSize)
	if errors.As(err, new(inputfile.TooLargeError)) {
		return nil, errTooLarge
	}
	return data, err
}

// pathError adds path to an error. It strips an os.PathError, which would repeat the path and name a system call.
func pathError(path string, err error) error {
	if inner, ok := errors.AsType[*os.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// Parse reads a torrent from untrusted bytes, and keeps no reference to them.
// Unsafe paths are made safe rather than refused. Whatever follows the
// bencode, such as the newline that a web server added, is ignored.
func Parse(data []byte) (*Torrent, error) {
	if len(data) > MaxMetainfoSize {
		return nil, errTooLarge
	}
	if err := checkKind(data); err != nil {
		return nil, err
	}
	s := scanner{data: data}
	root, err := s.next(0)
	if err != nil {
		return nil, err
	}

	fields := map[string]value{}
	for key, v := range root.entries() {
		switch key {
		case "info", "announce", "announce-list", "url-list", "nodes", layersKey:
			fields[key] = v
		}
	}
	t, err := parseInfo(fields["info"])
	if err != nil {
		return nil, err
	}
	t.Trackers = trackerTiers(fields["announce-list"], fields["announce"])
	t.WebSeeds = newURLs(fields["url-list"], map[string]bool{})
	t.Nodes = dhtNodes(fields["nodes"])
	t.readLayers(fields[layersKey])
	return t, nil
}

// ParseInfo is Parse for an info dictionary alone, or for a Description.
func ParseInfo(info []byte) (*Torrent, error) {
	t, err := Parse(slices.Concat([]byte("d4:info"), info, []byte("e")))
	if err != nil {
		return nil, err
	}
	// The info hash does not cover keys after the dictionary, so a stranger could have added these.
	t.Trackers = nil
	t.WebSeeds = nil
	t.Nodes = nil
	return t, nil
}

// checkKind recognises the things that people often save by mistake in place of a torrent, and names them.
func checkKind(data []byte) error {
	head := bytes.TrimPrefix(data[:min(len(data), 512)], []byte("\ufeff"))
	head = bytes.ToLower(bytes.TrimSpace(head))
	switch {
	case len(head) == 0:
		return errors.New("the file is empty, not a torrent")
	case head[0] == '<':
		return errors.New("this is a web page, not a torrent; the site may want a login before it gives the file")
	case bytes.HasPrefix(head, []byte("magnet:")):
		return ErrMagnetLink
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		return errors.New("this is compressed with gzip, not a torrent; unpack it first")
	case !startsAsDictionary(data):
		return errors.New("this is not a torrent: it does not start with a bencoded dictionary")
	}
	return nil
}

// startsAsDictionary reports whether data, which is not empty, could be the start of a bencoded dictionary.
func startsAsDictionary(data []byte) bool {
	if data[0] != 'd' {
		return false
	}
	// Next comes the length of the first key, or the end.
	return len(data) == 1 || data[1] == 'e' || ('0' <= data[1] && data[1] <= '9')
}
