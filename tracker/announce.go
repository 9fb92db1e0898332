package tracker

import (
	"cmp"
	"crypto/sha256"
	"net/netip"
	"strconv"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	defaultNumWant = 50
	// MaxNumWant is the most peers in one answer.
	MaxNumWant = 200
	// An announce that changes nothing is logged once in this part of the interval.
	refreshShare = 4
)

// Caller is how an announce came.
type Caller struct {
	Remote, Local netip.Addr
	// UDP can carry peers of the caller's own family only, and no channel.
	UDP bool
	// Peers is room for the answer's, which may be nil.
	Peers []announce.Peer
}

// Announce takes an announce.
func (t *Tracker) Announce(r announce.Request, from Caller) (announce.Response, error) {
	now := time.Now()
	secret := digest(r.Key)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.announces++
	passkey, err := t.admit(now, from.Remote, r.Passkey)
	if err != nil {
		return announce.Response{}, err
	}
	s := t.swarms[r.InfoHash]
	if !t.allows(r.InfoHash, s) {
		return announce.Response{}, ErrNotAllowed
	}
	record := store.Record{InfoHash: r.InfoHash, Peer: store.Peer{ID: r.PeerID, Secret: secret}}
	i := s.find(r.PeerID)
	if i >= 0 {
		record.Peer = s.peers[i]
	}
	moved := record.Addr(store.FamilyOf(from.Remote)).Addr() != from.Remote
	switch {
	case i >= 0 && (record.Secret != secret && record.Secret != [8]byte{} || record.Secret == [8]byte{} && moved || record.Passkey != passkey && t.config.Private):
		return announce.Response{}, ErrNotYours // it is known by its key, or by its address if it gave none
	case r.Event == announce.Stopped:
	case moved && t.peersAt.Full(from.Remote):
		return announce.Response{}, ErrCrowded
	case i < 0:
		if err := t.room(s); err != nil {
			return announce.Response{}, err
		}
		s = t.swarm(r.InfoHash)
	}
	response := announce.Response{Interval: t.config.Interval, MinInterval: min(minAnnounceInterval, t.config.Interval), External: from.Remote}
	if i >= 0 || r.Event != announce.Stopped {
		record.Passkey = passkey
		r.Location = cmp.Or(r.Location, t.passkeys[passkey].site)
		t.update(now, s, i, &record, r, from.Remote)
	}
	if r.Event == announce.Started {
		t.expectRestart(r.Identity)
	}
	counts := s.counts()
	response.Seeds = counts.Seeds
	response.Leechers = counts.Leechers
	if r.Event != announce.Stopped {
		t.answer(s, &record, r, from, &response)
	}
	return response, nil
}

// update applies an announce to a peer's record, and stores that if it has news.
func (t *Tracker) update(now time.Time, s *swarm, i int, record *store.Record, r announce.Request, remote netip.Addr) {
	was := record.Peer
	addr := netip.AddrPortFrom(remote, r.Port)
	family := store.FamilyOf(remote)
	at := t.config.Locator.Place(remote, r.Location)
	// A peer that comes in both families must not move from beam to beam: its place in IPv4 wins, if that is known.
	if both := was.Addr(store.V4 + store.V6 - family).IsValid(); !both || !was.Place.Known() || at.Known() && (family == store.V4 || r.Location != "") {
		record.Place = at
	}
	// It may be a seed by now: Transmission's regular announce can come between its last piece and this event.
	record.Mark(store.Finished, was.Is(store.Finished) || r.Event == announce.Completed)
	record.Mark(store.Seed, r.Left == 0)
	record.Mark(store.Paused, r.Event == announce.Paused && r.Left != 0)
	record.Mark(store.Dish, r.Dish && !record.Is(uploadOnly))
	record.Mark(store.Checking, r.Checking)
	record.Mark(store.Gone, r.Event == announce.Stopped)
	if s.publication != nil {
		record.Location = r.Location
		record.Left = r.Left
		record.FromSky = r.FromSky
	} else if record.Left = -1; record.Peer == was && was.Addr(family) == addr && now.Sub(was.SeenIn(family)) < t.config.Interval/refreshShare {
		return
	}
	record.See(now, addr)
	t.apply(now, s, i, record)
	t.note(record, s.publication != nil)
}

// apply is put, or for a peer that has stopped, remove.
func (t *Tracker) apply(now time.Time, s *swarm, i int, r *store.Record) {
	if !r.Is(store.Gone) {
		t.put(now, s, i, r)
		return
	}
	if s.publication != nil {
		t.announced(now, s.publication, r)
	}
	t.remove(now, r.InfoHash, s, i)
}

func (t *Tracker) answer(s *swarm, r *store.Record, asked announce.Request, from Caller, response *announce.Response) {
	want := asked.NumWant
	if want < 0 {
		want = defaultNumWant
	}
	response.Place, response.Peers = r.Place, s.choose(&r.Peer, min(want, MaxNumWant), from)
	if !r.Is(store.Dish) || from.UDP || len(t.beams) == 0 {
		return
	}
	if site := s.publication.site(r.ID); site != nil && site.stream != nil {
		response.Channel = site.stream.channel(t.key)
		return
	}
	// It should soon hear if its torrent goes on the air, which is likeliest as a crowd arrives.
	if asked.Event == announce.Started {
		response.MinInterval /= 2
	}
	response.Interval = response.MinInterval
}

// digest keeps keys out of the state, and makes comparing them safe from timing. A
// client writes its key in hexadecimal over HTTP and as a number over UDP, and both are the same.
func digest(key string) (secret [8]byte) {
	if key == "" {
		return secret
	}
	if len(key) <= 8 {
		if n, err := strconv.ParseUint(key, 16, 32); err == nil {
			key = strconv.FormatUint(n, 16)
		}
	}
	sum := sha256.Sum256([]byte(key))
	return [8]byte(sum[:])
}

// Scrape counts swarms. One that is unknown is empty.
func (t *Tracker) Scrape(hashes []torrentfile.Hash, from netip.Addr, passkey string) ([]Counts, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, err := t.admit(time.Now(), from, passkey); err != nil {
		return nil, err
	}
	counts := make([]Counts, len(hashes))
	for i, hash := range hashes {
		counts[i] = t.swarms[hash].counts()
	}
	return counts, nil
}
