package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/textfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	maxListSize  = 256 << 20
	pollInterval = time.Second
)

// List is the torrents that may be tracked.
type List map[torrentfile.Hash]struct{}

// ReadList reads a .torrent, a folder of them, or a file with an info hash or a magnet link on each line.
func ReadList(path string) (List, error) {
	list := List{}
	if entries, err := os.ReadDir(path); err == nil {
		for _, entry := range entries {
			if !torrentfile.IsTorrent(entry.Name()) || strings.HasPrefix(entry.Name(), ".") {
				continue
			}
			if err := list.addTorrent(filepath.Join(path, entry.Name())); err != nil {
				return nil, err
			}
		}
		return list, nil
	}
	if torrentfile.IsTorrent(path) { // by its name; if it is not one, it is read as text
		if err := list.addTorrent(path); err == nil {
			return list, nil
		}
	}
	return readTextList(path)
}

// readTextList reads a file with an info hash or a magnet link on each line, as typed or as a spreadsheet saves it.
func readTextList(path string) (List, error) {
	text, err := textfile.Read(path, maxListSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	list := List{}
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line = strings.TrimSpace(line)
		emptyRow := strings.Trim(line, `,;"`+"\t") == ""
		if emptyRow || line[0] == '#' {
			continue
		}
		found := list.addLine(line)
		// The rows above the first hash may name a spreadsheet's columns.
		if found || len(list) == 0 && !hashLike.MatchString(line) {
			continue
		}
		const message = "%s: line %d: %.70q has no info hash of 40 or 64 hexadecimal digits"
		return nil, fmt.Errorf(message, path, number, line)
	}
	return list, nil
}

func (l List) addTorrent(path string) error {
	t, err := torrentfile.Load(path)
	if err != nil {
		return err
	}
	for _, hash := range t.SwarmHashes() {
		l[hash] = struct{}{}
	}
	return nil
}

// hashLike matches what may be a mistyped hash, and so is not a heading.
var hashLike = regexp.MustCompile(`[[:xdigit:]]{12}`)

// addLine adds the hashes among a line's words, and reports whether there were any.
func (l List) addLine(line string) (found bool) {
	line, _, _ = strings.Cut(line, " #")
	isSeparator := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	previous := ""
	for word := range strings.FieldsFuncSeq(line, isSeparator) {
		if previous == "btmh" { // a magnet link's v2 hash, after the code for SHA-256
			word = strings.TrimPrefix(word, "1220")
		}
		hash, err := hex.DecodeString(word)
		if previous == "btih" && len(word) == 32 { // a magnet link's v1 hash, in base 32
			hash, err = base32.StdEncoding.DecodeString(strings.ToUpper(word))
		}
		if err == nil && (len(hash) == 20 || len(hash) == 32) {
			l[torrentfile.Hash(hash)] = struct{}{}
			found = true
		}
		previous = word
	}
	return found
}

// stamp returns a digest of the names, sizes and times of a list's files, which changes when the list does.
func stamp(path string) (s string) {
	paths := []string{path}
	entries, _ := os.ReadDir(path) // a file has none
	for _, entry := range entries {
		paths = append(paths, filepath.Join(path, entry.Name()))
	}
	sum := sha256.New()
	for _, path := range paths {
		// A pipe's time changes as it is written to, but it cannot be read a second time.
		if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe == 0 {
			fmt.Fprintln(sum, path, info.Size(), info.ModTime().UnixNano())
		}
	}
	return string(sum.Sum(nil))
}

// Watch reads a list. It also returns a function that watches the list until ctx ends, and calls use with each new
// version. That function waits until a change has finished. If the new version cannot be read, it logs the error and
// the last stays in force. The logger may be nil.
func Watch(path string, log *slog.Logger) (List, func(ctx context.Context, use func(List)), error) {
	w := watcher{path: path, log: cmp.Or(log, slog.New(slog.DiscardHandler)), firstStamp: stamp(path)}
	list, err := w.read()
	return list, w.run, err
}

type watcher struct {
	path       string
	log        *slog.Logger
	firstStamp string // from before the first reading
}

func (w watcher) read() (List, error) {
	list, err := ReadList(w.path)
	if err == nil && len(list) == 0 {
		w.log.Warn("the allow list names no torrent, so only what is published is tracked", "path", w.path)
	}
	return list, err
}

func (w watcher) run(ctx context.Context, use func(List)) {
	lastRead := w.firstStamp
	lastSeen := w.firstStamp
	tick := time.Tick(pollInterval)
	for {
		if _, ok := chans.Receive(ctx, tick); !ok {
			return
		}
		current := stamp(w.path)
		stillChanging := current != lastSeen
		lastSeen = current
		if stillChanging || current == lastRead {
			continue
		}

		lastRead = current
		list, err := w.read()
		if err != nil {
			w.log.Error("the allow list stays as it was", "error", err)
			continue
		}
		use(list)
		w.log.Info("read the allow list again", "torrents", len(list))
	}
}
