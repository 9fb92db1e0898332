package access

import (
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
	if torrentfile.IsTorrent(path) && list.addTorrent(path) == nil {
		return list, nil
	}
	text, err := textfile.Read(path, maxListSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line = strings.TrimSpace(line)
		// A spreadsheet's first row may name its columns.
		if line != "" && line[0] != '#' && !list.add(line) && (len(list) > 0 || hashLike.MatchString(line)) && strings.Trim(line, `,;"`+"\t") != "" {
			return nil, fmt.Errorf("%s: line %d: %.70q has no info hash of 40 or 64 hexadecimal digits", path, number, line)
		}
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

var hashLike = regexp.MustCompile(`[[:xdigit:]]{12}`)

// add takes the hashes among a line's words, and reports whether there were any.
func (l List) add(line string) (found bool) {
	line, _, _ = strings.Cut(line, " #")
	previous := ""
	for word := range strings.FieldsFuncSeq(line, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		if previous == "btmh" {
			word = strings.TrimPrefix(word, "1220")
		}
		hash, err := hex.DecodeString(word)
		if previous == "btih" && len(word) == 32 {
			hash, err = base32.StdEncoding.DecodeString(strings.ToUpper(word))
		}
		previous = word
		if err == nil && (len(hash) == 20 || len(hash) == 32) {
			l[torrentfile.Hash(hash)] = struct{}{}
			found = true
		}
	}
	return found
}

// stamp changes when a list does.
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

// Watch reads a list, and returns a function that reads it again at each change until ctx
// ends. It waits for a change to be over, and a list that cannot be read leaves the last in force.
func Watch(path string, log *slog.Logger) (List, func(ctx context.Context, use func(List)), error) {
	load := func() (List, error) {
		list, err := ReadList(path)
		if err == nil && len(list) == 0 {
			log.Warn("the allow list names no torrent, so only what is published is tracked", "path", path)
		}
		return list, err
	}
	read := stamp(path)
	first, err := load()
	return first, func(ctx context.Context, use func(List)) {
		for last, tick := read, time.Tick(pollInterval); ; {
			if _, ok := chans.Receive(ctx, tick); !ok {
				return
			}
			now := stamp(path)
			if settled := now == last; settled && now != read {
				read = now
				if list, err := load(); err != nil {
					log.Error("the allow list stays as it was", "error", err)
				} else {
					use(list)
					log.Info("read the allow list again", "torrents", len(list))
				}
			}
			last = now
		}
	}, err
}
