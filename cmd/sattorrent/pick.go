package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// minPrefix is the fewest digits that stand for an info hash.
const minPrefix = 6

// pick returns the one publication that the user means by a name, a .torrent, a magnet link or the start of a hash.
func pick(all []api.Torrent, word string) (api.Torrent, error) {
	hash := strings.ToLower(strings.TrimSpace(word))
	name := torrentfile.AsText(filepath.Base(word))
	var loadErr error // it matters only if nothing is found, since a publication may be named like a .torrent
	switch {
	case torrentfile.IsMagnet(word):
		if m, err := torrentfile.ParseMagnet(word); err == nil {
			hash = m.Hashes[0].String()
		}
	case torrentfile.IsTorrent(word):
		var t *torrentfile.Torrent
		t, loadErr = torrentfile.Load(word)
		if loadErr == nil {
			hash = t.InfoHash.String()
			name = ""
		}
	}

	var found, byHash []api.Torrent
	for _, t := range all {
		if t.Name == name {
			found = append(found, t)
		}
		if len(hash) >= minPrefix && strings.HasPrefix(t.InfoHash, hash) {
			byHash = append(byHash, t)
		}
	}
	if len(found) == 0 {
		found = byHash
	}

	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		var hashes []string
		for _, t := range found {
			hashes = append(hashes, t.InfoHash)
		}
		list := strings.Join(hashes, ", ")
		return api.Torrent{}, fmt.Errorf("%q fits several; give one of their info hashes: %s", word, list)
	case loadErr != nil:
		return api.Torrent{}, loadErr
	default:
		return api.Torrent{}, fmt.Errorf("nothing is published as %q; 'sattorrent status' lists what is", word)
	}
}
