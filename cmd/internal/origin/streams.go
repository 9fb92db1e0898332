package origin

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// A torrent whose stream id was another's must keep the one that it got instead, since sites and its key go by it.
// Its stored record says so, for backups and for the other trackers. A note in the state folder says so too: for
// what is published for one run, and for the key command, which cannot open a database that a tracker is using.

func shiftNote(state string, hash torrentfile.Hash) string {
	return filepath.Join(state, "streams", hash.String())
}

// StreamShift returns how many ids a torrent's stream was moved on. The shared store may be nil.
func StreamShift(state string, shared store.Store, hash torrentfile.Hash) (int, error) {
	if shared != nil {
		records, err := store.ReadAll[store.Publication](shared, store.Publications)
		if shift := records[string(hash[:])].StreamShift; err != nil || shift > 0 {
			return shift, err
		}
	}
	const maxNoteSize = 1 << 10
	path := shiftNote(state, hash)
	text, err := inputfile.Read(path, maxNoteSize)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	shift, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged; remove it, and make the torrent's key again if it has one", path)
	}
	return int(shift), nil
}

// reserveStream gives an entry the stream id that it had before, or else a free one. The caller holds o.changing.
func (o *Origin) reserveStream(e *entry) error {
	noted, err := StreamShift(o.config.State, nil, e.InfoHash)
	if err != nil {
		return err
	}
	known := max(noted, e.StreamShift)
	shift := o.tracker.ReserveStream(e.torrent, known)
	o.mu.Lock()
	e.StreamShift = shift
	o.mu.Unlock()
	if shift == noted {
		return nil
	}
	if shift != known && e.torrent.Private {
		o.config.Log.Warn("a torrent's stream id was taken, so it has another; make any key of its own again",
			"torrent", e.torrent.Name)
	}
	return atomicfile.Write(shiftNote(o.config.State, e.InfoHash), fmt.Appendln(nil, shift), 0o644)
}

// distinguish lengthens the ids that several torrents share, since metrics and the dashboard go by them.
// Like the short ones, the long ones give no info hash away.
func (o *Origin) distinguish(torrents []api.Torrent) {
	holders := map[string]int{}
	for _, t := range torrents {
		holders[t.ID]++
	}
	for i, t := range torrents {
		if holders[t.ID] > 1 {
			suffix := wire.SealKey(o.keys.Fleet).Derive("id", []byte(t.InfoHash))
			torrents[i].ID += hex.EncodeToString(suffix[:8])
		}
	}
}
