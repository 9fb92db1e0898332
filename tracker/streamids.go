package tracker

import (
	"maps"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxReserved is how many stream ids are kept before those of withdrawn torrents are freed.
const maxReserved = 100_000

// reservation is a torrent's stream id, which is the same on every beam. It is kept after the torrent is withdrawn,
// because sites and stations remember for a while what an id stood for.
type reservation struct {
	id    wire.Stream
	shift int // how far the id is from the one that the info hash gives
}

// ReserveStream gives a torrent its stream id, unless it has one. The id is derived from the info hash, but it has only
// 31 bits, so another torrent may have it already. The torrent then gets the next id that is free.
//
// The search starts shift ids after the derived one, and the result is the shift of the id that it found. To keep an id
// over a restart, store the result and pass it again. Publish reserves with a shift of zero if this was not called.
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

// freeWithdrawnLocked frees the ids of the torrents that are not published.
func (t *Tracker) freeWithdrawnLocked() {
	maps.DeleteFunc(t.reservations, func(hash torrentfile.Hash, r reservation) bool {
		if s := t.swarms[hash]; s != nil && s.publication != nil {
			return false
		}
		delete(t.reserved, r.id)
		return true
	})
}
