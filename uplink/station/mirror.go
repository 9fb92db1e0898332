package station

import (
	"container/list"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// slotCost is about the bookkeeping of one kept generation.
const slotCost = 256

// mirror is the tracker's record of what a station keeps. The tracker decides,
// so a repair or a second lap never waits for a question and its answer.
type mirror struct {
	room   int64
	slots  uint64
	recent list.List // of kept, the most recently used first
	index  map[content]*list.Element
}

type content struct {
	stream wire.Stream
	key    generation.Key
}

type kept struct {
	content
	slot uint64
	size int64
}

func (m *mirror) find(c content) (slot uint64, ok bool) {
	e := m.index[c]
	if e == nil {
		return 0, false
	}
	m.recent.MoveToFront(e)
	return e.Value.(kept).slot, true
}

// keep returns a slot for new content, and those that must make room for it.
func (m *mirror) keep(c content, bytes int) (slot uint64, forget []uint64) {
	m.slots++
	k := kept{c, m.slots, int64(bytes) + slotCost}
	for m.room -= k.size; m.room < 0 && m.recent.Len() > 0; {
		old := m.recent.Remove(m.recent.Back()).(kept)
		delete(m.index, old.content)
		m.room += old.size
		forget = append(forget, old.slot)
	}
	m.index[c] = m.recent.PushFront(k)
	return k.slot, forget
}
