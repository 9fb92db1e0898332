package main

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// minPrefix is the fewest digits that stand for an info hash.
const minPrefix = 6

func unpublishCommand(out *output) *cobra.Command {
	var f remoteFlags
	cmd := &cobra.Command{
		Use:     "unpublish TORRENT",
		Short:   "Have a running tracker stop seeding and broadcasting a torrent",
		Long:    "Name the torrent by its name, its .torrent file, its magnet link, or the start of its info hash. Its files stay, and its swarm is still tracked.",
		Example: "  sattorrent unpublish film.mkv",
		Args:    takes("name, info hash or .torrent"),
		RunE: func(cmd *cobra.Command, args []string) error {
			tracker, err := f.open(out.logger())
			if err != nil {
				return err
			}
			status, err := tracker.status(cmd.Context(), 0)
			if err != nil {
				return err
			}
			t, err := pick(status.Torrents, args[0])
			if err != nil {
				return usageError{err}
			}
			_, err = tracker.call(cmd.Context(), http.MethodDelete, "/publications/"+url.PathEscape(t.InfoHash), nil)
			if err == nil {
				out.emit(unpublishedEvent{"unpublished", t.Name, t.InfoHash})
			}
			return err
		},
	}
	f.register(cmd.Flags())
	return cmd
}

// pick returns the one publication that the user means.
func pick(all []api.Torrent, word string) (api.Torrent, error) {
	hash := strings.ToLower(strings.TrimSpace(word))
	name := torrentfile.AsText(filepath.Base(word))
	var unread error // a publication may be named like a .torrent
	if torrentfile.IsMagnet(word) {
		if m, err := torrentfile.ParseMagnet(word); err == nil {
			hash = m.Hashes[0].String()
		}
	} else if torrentfile.IsTorrent(word) {
		var t *torrentfile.Torrent
		t, unread = torrentfile.Load(word)
		if unread == nil {
			hash = t.InfoHash.String()
			name = ""
		}
	}
	found := slices.DeleteFunc(slices.Clone(all), func(t api.Torrent) bool { return t.Name != name })
	if len(found) == 0 && len(hash) >= minPrefix {
		found = slices.DeleteFunc(slices.Clone(all), func(t api.Torrent) bool { return !strings.HasPrefix(t.InfoHash, hash) })
	}
	switch len(found) {
	case 0:
		return api.Torrent{}, cmp.Or(unread, fmt.Errorf("nothing is published as %q; 'sattorrent status' lists what is", word))
	case 1:
		return found[0], nil
	}
	var hashes []string
	for _, t := range found {
		hashes = append(hashes, t.InfoHash)
	}
	return api.Torrent{}, fmt.Errorf("%q fits several; give one of their info hashes: %s", word, strings.Join(hashes, ", "))
}

type unpublishedEvent struct {
	Event    string `json:"event"`
	Name     string `json:"name"`
	InfoHash string `json:"info_hash"`
}

func (e unpublishedEvent) String() string { return "unpublished " + printable(e.Name) }
