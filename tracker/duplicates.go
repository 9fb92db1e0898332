package tracker

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// A client that crashes comes back at the same address and port with a new peer id, and its old entry stays until
// it expires. Entries with the same address and port are duplicates. Only the one that announced last is counted.
// The others are not removed, because anyone behind the same NAT can announce with another peer's port.

// maxCompared bounds the search for a group's latest entry, since a flood can put thousands in one group.
const maxCompared = 16

// duplicateGroup is the entries that have one address and port.
type duplicateGroup struct {
	ids     map[announce.PeerID]struct{}
	latest  announce.PeerID // the entry that announced last, which is the one that counts
	counted tally           // of that entry alone
}

// duplicates is all the groups of a swarm. Most swarms have none.
type duplicates struct {
	groups  map[netip.AddrPort]*duplicateGroup
	surplus tally // the entries in the groups that do not count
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

// addressKey is a hash of an address and a port. It takes a quarter of the memory of a netip.AddrPort.
type addressKey [8]byte

func (x *index) keyOf(addr netip.AddrPort) (key addressKey) {
	binary.LittleEndian.PutUint64(key[:], maphash.Comparable(x.seed, addr))
	return key
}

// duplicatesAt returns the group at an address, or nil if fewer than two entries have that address.
func (s *swarm) duplicatesAt(addr netip.AddrPort) *duplicateGroup {
	if s.duplicates == nil {
		return nil
	}
	return s.duplicates.groups[addr]
}

// surplus returns the tally of the entries that do not count, because a later one has their address.
func (s *swarm) surplus() tally {
	if s.duplicates == nil {
		return tally{}
	}
	return s.duplicates.surplus
}

// countedAt returns the entry that counts for an address, or nil. Where there is no group, it ignores the entry at
// position except.
func (s *swarm) countedAt(addr netip.AddrPort, except int) *store.Peer {
	if group := s.duplicatesAt(addr); group != nil {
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

// addAddress records the address of the entry at position i, and puts the entry in a group if another has that address.
// An entry with no port is never a duplicate, since it cannot be told from other peers on its host.
func (s *swarm) addAddress(i int) {
	p := &s.peers[i]
	addr := p.AnyAddr()
	if addr.Port() == 0 {
		return
	}
	other := s.countedAt(addr, i)
	if other == nil {
		s.indexAddress(i)
		return
	}

	if s.duplicates == nil {
		s.duplicates = &duplicates{groups: map[netip.AddrPort]*duplicateGroup{}}
	}
	group := s.duplicates.groups[addr]
	if group == nil {
		ids := map[announce.PeerID]struct{}{other.ID: {}}
		group = &duplicateGroup{ids: ids, latest: other.ID, counted: tallyOf(other)}
		s.duplicates.groups[addr] = group
	}
	group.ids[p.ID] = struct{}{}
	s.duplicates.surplus = s.duplicates.surplus.plus(tallyOf(p))
	if !p.Seen().Before(other.Seen()) {
		s.duplicates.promote(group, p)
	}
}

// removeAddress undoes addAddress, for an entry that is about to change or to be removed.
func (s *swarm) removeAddress(p *store.Peer) {
	addr := p.AnyAddr()
	group := s.duplicatesAt(addr)
	if group == nil {
		if x := s.index; x != nil {
			delete(x.byAddress, x.keyOf(addr))
		}
		return
	}

	delete(group.ids, p.ID)
	if group.latest == p.ID {
		s.duplicates.promote(group, s.latestOf(group))
	}
	s.duplicates.surplus = s.duplicates.surplus.minus(tallyOf(p))
	if len(group.ids) > 1 {
		return
	}

	// One entry is left, so the group ends.
	s.indexAddress(s.find(group.latest))
	delete(s.duplicates.groups, addr)
	if len(s.duplicates.groups) == 0 {
		s.duplicates = nil
	}
}

// promote makes an entry the one that counts for its group.
func (s *duplicates) promote(group *duplicateGroup, p *store.Peer) {
	s.surplus = s.surplus.plus(group.counted).minus(tallyOf(p))
	group.latest = p.ID
	group.counted = tallyOf(p)
}

// latestOf returns the entry that announced last, among up to maxCompared of a group.
func (s *swarm) latestOf(group *duplicateGroup) (latest *store.Peer) {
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

// indexAddress enters the address of the peer at position i in the index, if there is one.
func (s *swarm) indexAddress(i int) {
	if addr := s.peers[i].AnyAddr(); s.index != nil && addr.Port() != 0 {
		s.index.byAddress[s.index.keyOf(addr)] = int32(i)
	}
}

// affectsDuplicates reports whether a change to an entry can change the groups, or which entry counts in one.
func (s *swarm) affectsDuplicates(was, next *store.Peer) bool {
	return was.AnyAddr() != next.AnyAddr() || s.duplicatesAt(was.AnyAddr()) != nil
}
