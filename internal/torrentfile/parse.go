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

// IsTorrent reports whether a path is named as a .torrent file is.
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

// Read returns the bytes of a .torrent file, within the limit and unchecked.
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

// pathError names path once, without the system call that failed.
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
	root, err := (&scanner{data: data}).next(0)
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
	t.WebSeeds, t.Nodes = newURLs(fields["url-list"], map[string]bool{}), dhtNodes(fields["nodes"])
	t.readLayers(fields[layersKey])
	return t, nil
}

// ParseInfo is Parse for an info dictionary alone, or for a Description.
func ParseInfo(info []byte) (*Torrent, error) {
	t, err := Parse(slices.Concat([]byte("d4:info"), info, []byte("e")))
	if err == nil { // no hash covers what a stranger may have put after it
		t.Trackers = nil
		t.WebSeeds = nil
		t.Nodes = nil
	}
	return t, err
}

// checkKind recognises what people commonly save in place of a torrent.
func checkKind(data []byte) error {
	head := bytes.TrimPrefix(data[:min(len(data), 512)], []byte("\ufeff"))
	head = bytes.ToLower(bytes.TrimSpace(head))
	switch {
	case len(head) == 0:
		return errors.New("the file is empty, not a torrent")
	case head[0] == '<':
		return errors.New("this is a web page, not a torrent; the site may want a login before it gives the file")
	case bytes.HasPrefix(head, []byte("magnet:")):
		return errors.New("this is a magnet link, not a torrent; give 'sattorrent add' the link itself, in quotes")
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		return errors.New("this is compressed with gzip, not a torrent; unpack it first")
	case data[0] != 'd' || len(data) > 1 && data[1] != 'e' && (data[1] < '0' || data[1] > '9'):
		return errors.New("this is not a torrent: it does not start with a bencoded dictionary")
	}
	return nil
}
