package station

import (
	"container/list"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// slotCost is about how many bytes of bookkeeping a station needs for each cached generation.
const slotCost = 256

// cacheIndex is the tracker's record of the generations that a station has cached. The tracker decides what is cached
// and what is evicted, so a repair or a second lap never waits to ask the station.
type cacheIndex struct {
	room     int64                      // the free bytes
	lastSlot uint64                     // slot numbers are never reused
	recent   list.List                  // of cacheEntry, the most recently used first
	entries  map[cacheKey]*list.Element // the elements of recent
}

type cacheKey struct {
	stream wire.Stream
	key    generation.Key
}

type cacheEntry struct {
	cacheKey
	slot uint64
	size int64
}

// find returns the slot of a cached generation, and marks it as just used.
func (index *cacheIndex) find(c cacheKey) (slot uint64, ok bool) {
	e := index.entries[c]
	if e == nil {
		return 0, false
	}
	index.recent.MoveToFront(e)
	return e.Value.(cacheEntry).slot, true
}

// add records a new generation. It returns its slot, and the slots that the station must free to make room.
func (index *cacheIndex) add(c cacheKey, bytes int) (slot uint64, forget []uint64) {
	index.lastSlot++
	entry := cacheEntry{cacheKey: c, slot: index.lastSlot, size: int64(bytes) + slotCost}
	index.room -= entry.size
	for index.room < 0 && index.recent.Len() > 0 {
		oldest := index.recent.Remove(index.recent.Back()).(cacheEntry)
		delete(index.entries, oldest.cacheKey)
		index.room += oldest.size
		forget = append(forget, oldest.slot)
	}
	index.entries[c] = index.recent.PushFront(entry)
	return entry.slot, forget
}
