package tracker

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// A client that crashes comes back at the same address and port with a new peer id, and its old entry stays until
// it expires. Entries with one address and port are twins. They count as one peer: the one that announced last.
// No entry is removed for its twin's sake, since anyone behind the same NAT can name another's port.

// maxCompared bounds the search for the latest of some twins, of which a flood can make thousands.
const maxCompared = 16

// twins are the entries at one address and port.
type twins struct {
	ids     map[announce.PeerID]struct{}
	latest  announce.PeerID
	counted tally // the latest alone
}

// sharing is a swarm's twins. Most swarms have none.
type sharing struct {
	groups  map[netip.AddrPort]*twins
	surplus tally // the twins that are not counted
}

// tally counts peers by what they do.
type tally struct{ peers, seeds, downloaders int }

func tallyOf(p *store.Peer) tally {
	t := tally{peers: 1}
	if p.Is(store.Seed) {
		t.seeds = 1
	}
	if !p.Is(uploadOnly) {
		t.downloaders = 1
	}
	return t
}

func (t tally) plus(u tally) tally {
	return tally{t.peers + u.peers, t.seeds + u.seeds, t.downloaders + u.downloaders}
}

func (t tally) minus(u tally) tally {
	return tally{t.peers - u.peers, t.seeds - u.seeds, t.downloaders - u.downloaders}
}

// addressKey is a hash of an address and a port, which takes a quarter of their memory.
type addressKey [8]byte

func (x *index) keyOf(addr netip.AddrPort) (key addressKey) {
	binary.LittleEndian.PutUint64(key[:], maphash.Comparable(x.seed, addr))
	return key
}

// twinsAt returns nil unless several entries have an address.
func (s *swarm) twinsAt(addr netip.AddrPort) *twins {
	if s.sharing == nil {
		return nil
	}
	return s.sharing.groups[addr]
}

// surplus counts the entries that are not peers of their own.
func (s *swarm) surplus() tally {
	if s.sharing == nil {
		return tally{}
	}
	return s.sharing.surplus
}

// holder returns the entry that counts for an address, or nil. It passes over the one at the position except.
func (s *swarm) holder(addr netip.AddrPort, except int) *store.Peer {
	if group := s.twinsAt(addr); group != nil {
		return &s.peers[s.find(group.latest)]
	}
	if x := s.index; x != nil {
		if i, ok := x.byAddress[x.keyOf(addr)]; ok && int(i) != except {
			return &s.peers[i]
		}
		return nil
	}
	for i := range s.peers {
		if i != except && s.peers[i].AnyAddr() == addr {
			return &s.peers[i]
		}
	}
	return nil
}

// occupy notes the address of the entry at a position. Peers that give no port cannot be told from their twins.
func (s *swarm) occupy(i int) {
	p := &s.peers[i]
	addr := p.AnyAddr()
	if addr.Port() == 0 {
		return
	}
	other := s.holder(addr, i)
	if other == nil {
		s.fileAddress(i)
		return
	}
	if s.sharing == nil {
		s.sharing = &sharing{groups: map[netip.AddrPort]*twins{}}
	}
	group := s.sharing.groups[addr]
	if group == nil {
		group = &twins{ids: map[announce.PeerID]struct{}{other.ID: {}}, latest: other.ID, counted: tallyOf(other)}
		s.sharing.groups[addr] = group
	}
	group.ids[p.ID] = struct{}{}
	s.sharing.surplus = s.sharing.surplus.plus(tallyOf(p))
	if !p.Seen().Before(other.Seen()) {
		s.sharing.promote(group, p)
	}
}

// vacate undoes occupy, for an entry that is about to change or to go.
func (s *swarm) vacate(p *store.Peer) {
	addr := p.AnyAddr()
	group := s.twinsAt(addr)
	if group == nil {
		if x := s.index; x != nil {
			delete(x.byAddress, x.keyOf(addr))
		}
		return
	}
	delete(group.ids, p.ID)
	if group.latest == p.ID {
		s.sharing.promote(group, s.latestOf(group))
	}
	s.sharing.surplus = s.sharing.surplus.minus(tallyOf(p))
	if len(group.ids) > 1 {
		return
	}
	s.fileAddress(s.find(group.latest))
	delete(s.sharing.groups, addr)
	if len(s.sharing.groups) == 0 {
		s.sharing = nil
	}
}

// promote makes an entry the one of its twins that is counted.
func (s *sharing) promote(group *twins, p *store.Peer) {
	s.surplus = s.surplus.plus(group.counted).minus(tallyOf(p))
	group.latest = p.ID
	group.counted = tallyOf(p)
}

func (s *swarm) latestOf(group *twins) (latest *store.Peer) {
	compared := 0
	for id := range group.ids {
		if p := &s.peers[s.find(id)]; latest == nil || p.Seen().After(latest.Seen()) {
			latest = p
		}
		compared++
		if compared == maxCompared {
			break
		}
	}
	return latest
}

// fileAddress enters the address of the peer at a position in the index.
func (s *swarm) fileAddress(i int) {
	if addr := s.peers[i].AnyAddr(); s.index != nil && addr.Port() != 0 {
		s.index.byAddress[s.index.keyOf(addr)] = int32(i)
	}
}

// reoccupies reports whether a change to an entry matters to the count of twins.
func (s *swarm) reoccupies(was, next *store.Peer) bool {
	return was.AnyAddr() != next.AnyAddr() || s.twinsAt(was.AnyAddr()) != nil
}
