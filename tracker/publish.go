package tracker

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// Source is a torrent's data, all of it or what has come so far.
type Source interface {
	generation.Source
	Have() bitfield.Bitfield
	Held() int64 // the bytes of those pieces
}

// Publication is a torrent whose data the tracker's host holds, or is fetching.
type Publication struct {
	Torrent  *torrentfile.Torrent
	Terms    api.Terms
	Source   Source
	Fetching bool
	// Seed is where peers reach that data. With no address in it, each peer is
	// given the one at which it reached the tracker.
	Seed   netip.AddrPort
	SeedID [20]byte
}

type publication struct {
	Publication
	streams    []*stream
	sites      map[announce.PeerID]*site
	air, saved int64
	departed   map[departure]api.Site
}

func (pub *publication) whole() bool { return !pub.Fetching || pub.Source.Held() == pub.Torrent.Size }

// CheckTerms says why a torrent could not be published on these terms.
func (t *Tracker) CheckTerms(terms api.Terms) error {
	var names []string
	for _, b := range t.beams {
		names = append(names, b.Name)
	}
	for _, name := range terms.Beams {
		if len(names) == 0 {
			return errors.New("the tracker has no beam, since its broadcast is off")
		} else if !hasName(names, name) {
			return fmt.Errorf("there is no beam %.40q; the tracker has %s", name, strings.Join(names, ", "))
		}
	}
	return terms.Check()
}

// hasName ignores case, as no two beams differ in that alone.
func hasName(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

// Publish hands out a torrent's seed, and puts the torrent on those of its beams
// that exist. For one that is published already it changes only the terms and the seed's address.
func (t *Tracker) Publish(p Publication) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarm(p.Torrent.InfoHash)
	if s.publication == nil {
		s.publication = &publication{Publication: p, sites: map[announce.PeerID]*site{}, departed: map[departure]api.Site{}}
		t.published = append(t.published, s)
		for _, hash := range p.Torrent.SwarmHashes()[1:] {
			t.hybrids[hash] = true
		}
	}
	pub := s.publication
	old := s.publication.streams
	pub.Terms = p.Terms
	pub.streams = nil
	pub.Seed = p.Seed
	for _, b := range t.beams {
		i := slices.IndexFunc(old, func(stream *stream) bool { return stream.beam == b })
		switch wanted := len(p.Terms.Beams) == 0 || hasName(p.Terms.Beams, b.Name); {
		case wanted && i >= 0:
			pub.streams = append(pub.streams, old[i])
		case wanted:
			pub.streams = append(pub.streams, t.newStream(b, pub))
		case i >= 0:
			old[i].remove()
		}
	}
	for _, stream := range pub.streams {
		stream.plan.SetTerms(schedule.Terms{Priority: p.Terms.Priority, Threshold: p.Terms.Threshold, Start: p.Terms.Start, Carousel: stream.carousel()})
	}
	for i := range s.peers {
		t.enrol(time.Now(), pub, &s.peers[i])
	}
}

// Unpublish undoes Publish. The swarm is still tracked.
func (t *Tracker) Unpublish(hash torrentfile.Hash) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarms[hash]
	if s == nil || s.publication == nil {
		return
	}
	for _, stream := range s.publication.streams {
		stream.remove()
	}
	for id := range s.publication.sites {
		t.dismiss(s.publication, id)
	}
	for _, hash := range s.publication.Torrent.SwarmHashes() {
		delete(t.hybrids, hash)
	}
	s.publication, t.published = nil, slices.DeleteFunc(t.published, func(other *swarm) bool { return other == s })
	s.emptied = uint32(time.Now().Unix())
	t.prune(time.Now(), hash, s)
}

// Dishes returns how many unfinished peers with a dish each swarm has, where that is at least some number.
func (t *Tracker) Dishes(least int) map[torrentfile.Hash]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	wanted := map[torrentfile.Hash]int{}
	for hash, n := range t.dishes {
		if n >= least {
			wanted[hash] = n
		}
	}
	return wanted
}

// Peers returns some of a swarm's addresses, for the tracker's own host to fetch from. Seeds come first.
func (t *Tracker) Peers(hash torrentfile.Hash) []netip.AddrPort {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarms[hash]
	if s == nil {
		return nil
	}
	var addrs []netip.AddrPort
	for _, pool := range [][]store.Peer{s.peers[s.downloaders:], s.peers[:s.downloaders]} {
		for order := newSample(len(pool)); len(addrs) < defaultNumWant && order.left > 0; {
			p := &pool[order.next()]
			addr := p.AnyAddr()
			ours := s.publication != nil && (p.ID == s.publication.SeedID || addr == s.publication.Seed)
			if addr.Port() != 0 && !ours && !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}
