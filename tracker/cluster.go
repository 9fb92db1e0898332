package tracker

import (
	"context"
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// Every tracker of a shared store hears every report, so each can answer one, and can take over a beam at once.

const (
	// lag is about how long news takes to reach the other trackers.
	lag = 100 * time.Millisecond
	// askAgain is the least time between two requests for one site's full report.
	askAgain = time.Second
	maxLive  = 16 << 20

	liveReport    = 0
	liveWantFull  = 1 // it is followed by a report that only names the site
	liveRestarted = 2 // likewise
)

// relay tells the other trackers of a report.
func (t *Tracker) relay(kind byte, r announce.Report) {
	if t.shared == nil || len(t.live) > maxLive {
		return
	}
	r.Key = ""
	body := r.Append(nil)
	t.live = append(cursor.AppendInt(append(t.live, kind), len(body)), body...)
	chans.Offer(t.hurry, struct{}{})
}

func (t *Tracker) follow(ctx context.Context) {
	for ctx.Err() == nil {
		if t.shared.Follow(ctx, t.takeNews) != nil { // the saving tells the user
			chans.Receive(ctx, time.After(saveInterval))
		}
	}
}

func (t *Tracker) takeNews(news store.Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if err := t.replay(now, news.Log); err != nil {
		t.config.Log.Warn("another tracker's news cannot be read", "error", err)
	}
	for c := cursor.New(news.Live); c.More(); {
		kind := c.Byte()
		r, err := announce.ParseReport(c.Bytes(c.Int(len(news.Live))))
		s, site := t.reporter(r.Identity)
		switch {
		case err != nil || site == nil:
		case kind == liveWantFull:
			site.wantFull = true
		case kind == liveRestarted:
			site.restarted = true
		case kind != liveReport || r.Pieces.Len() != s.publication.Torrent.NumPieces():
		case !site.follows(r) && now.Sub(site.asked) > askAgain:
			site.asked = now
			t.relay(liveWantFull, announce.Report{Identity: r.Identity})
		case site.isNext(r):
			t.takeReport(now, s, site, r)
		}
	}
}

// Advertise lists this tracker's seed of a publication as a peer, for the other trackers to hand out.
// It must be repeated every interval, and once more with gone when the seed leaves.
func (t *Tracker) Advertise(hash torrentfile.Hash, addr netip.Addr, gone bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarms[hash]
	now := time.Now()
	if t.shared == nil || s == nil || s.publication == nil {
		return
	}
	pub := s.publication
	r := store.Record{InfoHash: hash, Peer: store.Peer{ID: pub.SeedID, Flags: store.Origin}, Left: -1}
	i := s.find(pub.SeedID)
	if i >= 0 {
		r.Peer = s.peers[i]
	} else if gone {
		return
	}
	rand.Read(r.Secret[:]) // so that no announce can pass for it
	r.Mark(store.Seed, pub.whole())
	r.Mark(store.Gone, gone)
	r.See(now, netip.AddrPortFrom(addr, pub.Seed.Port()))
	t.apply(now, s, i, &r)
	t.note(&r, true)
}
