package tracker

import (
	"crypto/sha256"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	defaultNumWant = 50
	maxNumWant     = 200
)

// Announce takes an announce that came from the address remote to the address local.
func (t *Tracker) Announce(r announce.Request, remote, local netip.Addr) (announce.Response, error) {
	now, secret := time.Now(), digest(r.Key)
	response := announce.Response{Interval: announceInterval, MinInterval: minAnnounceInterval, Place: t.locator.Place(remote, r.Location)}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.announces++
	s, p := t.find(r.Identity)
	switch {
	case p != nil && !p.owner(secret, remote):
		return response, ErrNotYours
	case r.Event == announce.Stopped:
		if p != nil {
			t.noteProgress(now, s, p, r)
			t.remove(s, p)
		}
		return response, nil
	case p == nil && t.peers >= maxPeers:
		return response, ErrFull
	case p == nil:
		p = t.add(store.Peer{PeerKey: store.PeerKey{InfoHash: r.InfoHash, ID: r.PeerID}, Secret: secret})
		s = t.swarms[r.InfoHash]
	}
	if r.Event == announce.Completed && !p.Seed && !p.finished {
		s.completed, p.finished = s.completed+1, true
		t.dirtySwarms[r.InfoHash] = struct{}{}
	}
	s.setSeed(p, r.Left == 0)
	p.Addr, p.Seen, p.Location = netip.AddrPortFrom(remote, r.Port), now, r.Location
	t.dirtyPeers[p.PeerKey] = struct{}{}
	s.move(p, response.Place)
	t.setDish(p, r.Dish && !p.Seed)
	t.enrol(s, p)
	t.noteProgress(now, s, p, r)

	if r.NumWant < 0 {
		r.NumWant = defaultNumWant
	}
	counts := s.counts()
	response.Seeds, response.Leechers = counts.Seeds, counts.Leechers
	response.Peers = s.choose(p, min(r.NumWant, maxNumWant), local)
	switch site := p.site; {
	case p.hasDish && site != nil && site.stream != nil:
		if response.Channel, site.moved = site.stream.channel(t.key), false; site.dish == nil {
			site.dish = site.stream.plan.NewDish()
			site.dish.Arriving(now, r.Checking)
		}
	case p.hasDish && len(t.beams) > 0:
		response.Interval = minAnnounceInterval // so that it soon hears if its torrent goes on the air
	case p.Seed && site != nil && site.dish != nil:
		site.dish.Leave()
	}
	return response, nil
}

func (t *Tracker) noteProgress(now time.Time, s *swarm, p *peer, r announce.Request) {
	if p.site == nil {
		return
	}
	progress, size := p.site.progress, s.publication.Torrent.Size
	if r.Left >= 0 && (p.site.report == 0 || r.Left == 0) { // reports are more exact
		progress = float64(size-min(r.Left, size)) / float64(size)
	}
	t.heard(now, s.publication, p.site, progress, r.FromSky)
}

func (t *Tracker) find(id announce.Identity) (*swarm, *peer) {
	s := t.swarms[id.InfoHash]
	if s == nil {
		return nil, nil
	}
	return s, s.byID[id.PeerID]
}

// owner reports whether a request comes from the peer itself: by its key, or by
// its address if it never gave one.
func (p *peer) owner(secret [16]byte, remote netip.Addr) bool {
	if p.Secret == [16]byte{} {
		return remote == p.Addr.Addr()
	}
	return secret == p.Secret
}

// digest keeps keys out of the state file, and makes comparing them safe from timing.
func digest(key string) (secret [16]byte) {
	if key != "" {
		sum := sha256.Sum256([]byte(key))
		copy(secret[:], sum[:])
	}
	return secret
}
