package origin

import (
	"encoding/hex"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/streamnote"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// reserveStreamLocked gives an entry the stream id that it had before, or else a free one. Package streamnote says
// why the id must last. It needs s.changes.
func (s *server) reserveStreamLocked(e *entry) error {
	noted, err := streamnote.Read(s.options.State, e.hash())
	if err != nil {
		return err
	}
	known := max(noted, s.stateOf(e).StreamShift)
	shift := s.tracker.ReserveStream(e.torrent, known)

	s.mu.Lock()
	e.state.StreamShift = shift
	s.mu.Unlock()

	if shift == noted {
		return nil
	}
	if shift != known && e.torrent.Private {
		s.log.Warn("a torrent's stream id was taken, so it has another; make any key of its own again",
			"torrent", e.torrent.Name)
	}
	return streamnote.Write(s.options.State, e.hash(), shift)
}

// lengthenSharedIDs makes the torrents' ids distinct, since the metrics and the dashboard tell torrents apart by them.
// Like the short ids, the long ones give no info hash away.
func (s *server) lengthenSharedIDs(torrents []api.Torrent) {
	holders := map[string]int{}
	for _, t := range torrents {
		holders[t.ID]++
	}
	for i, t := range torrents {
		if holders[t.ID] > 1 {
			suffix := wire.SealKey(s.keys.Fleet).Derive("id", []byte(t.InfoHash))
			torrents[i].ID += hex.EncodeToString(suffix[:8])
		}
	}
}
