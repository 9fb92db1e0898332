package tracker

import (
	"maps"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxReserved is how many stream ids are kept before those of withdrawn torrents are freed.
const maxReserved = 100_000

// reservation is a torrent's stream id, on every beam. It outlasts the publication, since sites and stations
// remember for a while what an id stood for.
type reservation struct {
	id    wire.Stream
	shift int
}

// ReserveStream gives a torrent its stream id, unless it has one. The id follows from the info hash, but has only
// 31 bits, so it may be another torrent's. The torrent then gets the next that is free.
//
// The search begins shift ids on, and the result says how many ids on it ended. A caller that keeps the result, and
// gives it again after a restart, keeps the id. Publish reserves from zero for a caller that has not.
func (t *Tracker) ReserveStream(torrent *torrentfile.Torrent, shift int) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.reserveLocked(torrent, shift).shift
}

func (t *Tracker) reserveLocked(torrent *torrentfile.Torrent, shift int) reservation {
	if r, ok := t.reservations[torrent.InfoHash]; ok {
		return r
	}
	if len(t.reservations) >= maxReserved {
		t.freeWithdrawnLocked()
	}
	derived := wire.OpenStream(t.key, torrent.InfoHash)
	if torrent.Private {
		derived = t.fleetKey.Stream(torrent.InfoHash)
	}
	for t.reserved[derived.Shifted(shift)] {
		shift++
	}
	r := reservation{derived.Shifted(shift), shift}
	t.reservations[torrent.InfoHash] = r
	t.reserved[r.id] = true
	return r
}

func (t *Tracker) freeWithdrawnLocked() {
	maps.DeleteFunc(t.reservations, func(hash torrentfile.Hash, r reservation) bool {
		if s := t.swarms[hash]; s != nil && s.publication != nil {
			return false
		}
		delete(t.reserved, r.id)
		return true
	})
}
