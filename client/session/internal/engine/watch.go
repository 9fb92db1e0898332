package engine

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/textfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const maxLinkFileSize = 1 << 20

// watchedFile is a file in the watch folder, as it was at the last look.
type watchedFile struct {
	size     int64
	modified time.Time
	tried    bool
}

// watch keeps adding the files in the watch folder. The folder may come and go, as it does on a removable disk.
func (e *Engine) watch() {
	log := e.config.Site.Log
	var files map[string]watchedFile
	missing := false
	for e.ctx.Err() == nil {
		entries, err := os.ReadDir(e.config.Watch)
		if err != nil && !missing {
			log.Warn("waiting for the watch folder, and going on meanwhile", "error", err)
		}
		if err == nil && missing {
			log.Info("the watch folder is there", "folder", e.config.Watch)
		}
		missing = err != nil

		files = e.addUnchangedFiles(entries, files)
		chans.Receive(e.ctx, time.After(e.config.timing.watch))
	}
}

// addUnchangedFiles adds the files that are as they were at the last look, since the others may still be being
// written. One that cannot be added stays, and is tried again when it changes. It returns what it saw.
func (e *Engine) addUnchangedFiles(entries []fs.DirEntry, before map[string]watchedFile) map[string]watchedFile {
	files := map[string]watchedFile{}
	for _, entry := range entries {
		if !isWatchedName(entry.Name()) {
			continue
		}
		path := filepath.Join(e.config.Watch, entry.Name())
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() {
			continue
		}

		last, seen := before[path]
		unchanged := seen && last.size == info.Size() && last.modified.Equal(info.ModTime())
		files[path] = watchedFile{size: info.Size(), modified: info.ModTime(), tried: unchanged}
		if !unchanged || last.tried {
			continue
		}
		if err := e.addFile(path); err != nil && e.ctx.Err() == nil {
			e.config.Site.Log.Error("a file in the watch folder cannot be used", "error", err)
		}
	}
	return files
}

func isWatchedName(name string) bool {
	if strings.HasPrefix(name, ".") {
		return false
	}
	return torrentfile.IsTorrent(name) || strings.EqualFold(filepath.Ext(name), ".magnet")
}

// addFile adds a file of the watch folder, and renames it so that it is not added again.
func (e *Engine) addFile(path string) error {
	source, err := readSource(path)
	if err != nil {
		return err
	}
	if _, _, err := e.Add(source, nil); err != nil {
		return err
	}
	e.config.Site.Log.Info("added from the watch folder", "torrent", source.Name())
	return os.Rename(path, path+".added")
}

// readSource reads a .torrent file, or a text file that holds a magnet link.
func readSource(path string) (client.Source, error) {
	if torrentfile.IsTorrent(path) {
		meta, err := torrentfile.Load(path)
		return client.Source{Torrent: meta}, err
	}
	text, err := textfile.Read(path, maxLinkFileSize)
	if err != nil {
		return client.Source{}, err
	}
	link, err := torrentfile.ParseMagnet(string(text))
	if err != nil {
		return client.Source{}, fmt.Errorf("%s: %w", path, err)
	}
	return client.Source{Magnet: link}, nil
}
