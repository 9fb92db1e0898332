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

// Trackers that share a store relay every report to each other. So any of them can answer a site's next report, and
// can take over a beam at once.

const (
	// relayDelay is about how long a change takes to reach the other trackers.
	relayDelay = 100 * time.Millisecond
	// askAgain is the least time between two requests for one site's full report.
	askAgain = time.Second
	// maxLive bounds the bytes of the messages that wait to be relayed.
	maxLive = 16 << 20

	// These are the kinds of message. Each is followed by a report, which for the last two only names the site.
	liveReport    = 0 // a site has reported
	liveWantFull  = 1 // a tracker has missed some of a site's reports
	liveRestarted = 2 // a site has announced "started" again
)

// relayLocked queues a message for the other trackers. The site's key is left out of it.
func (t *Tracker) relayLocked(kind byte, r announce.Report) {
	if t.shared == nil || len(t.live) > maxLive {
		return
	}
	r.Key = ""
	body := r.Append(nil)
	t.live = append(t.live, kind)
	t.live = cursor.AppendInt(t.live, len(body))
	t.live = append(t.live, body...)
	chans.Offer(t.saveSoon, struct{}{})
}

// followOthers applies what the other trackers write, until ctx ends.
func (t *Tracker) followOthers(ctx context.Context) {
	for ctx.Err() == nil {
		if err := t.shared.Follow(ctx, t.applyRemoteBatch); err != nil {
			// The store is down, which keepSaving logs.
			chans.Receive(ctx, time.After(saveInterval))
		}
	}
}

// applyRemoteBatch applies the peer records and the messages that another tracker has written.
func (t *Tracker) applyRemoteBatch(batch store.Batch) {
	t.mu.Lock()
	now := time.Now()
	logErr := t.replayLocked(now, batch.Log)
	c := cursor.New(batch.Live)
	for c.More() {
		kind := c.Byte()
		size := c.Int(len(batch.Live))
		if r, err := announce.ParseReport(c.Bytes(size)); err == nil {
			t.applyRelayedLocked(now, kind, r)
		}
	}
	t.mu.Unlock()

	if logErr != nil {
		t.config.Log.Warn("another tracker's news cannot be read", "error", logErr)
	}
}

// applyRelayedLocked applies one message that another tracker's relayLocked has queued.
func (t *Tracker) applyRelayedLocked(now time.Time, kind byte, r announce.Report) {
	s, site := t.reportingSiteLocked(r.Identity)
	if site == nil {
		return
	}
	switch kind {
	case liveWantFull:
		site.wantFull = true
	case liveRestarted:
		site.restarted = true
	case liveReport:
		if r.Pieces.Len() != s.publication.Torrent.NumPieces() {
			return
		}
		if site.isNext(r) {
			t.applyReportLocked(now, s, site, r)
			return
		}
		if !site.follows(r) && now.Sub(site.askedFull) > askAgain {
			site.askedFull = now
			t.relayLocked(liveWantFull, announce.Report{Identity: r.Identity})
		}
	}
}

// Advertise lists this tracker's seed of a publication as a peer, so that the other trackers hand it out too. Call it
// once in every announce interval, and once more with gone when the seed leaves.
func (t *Tracker) Advertise(hash torrentfile.Hash, addr netip.Addr, gone bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarms[hash]
	now := time.Now()
	if t.shared == nil || !s.isPublished() {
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

	rand.Read(r.Secret[:]) // so that no announce can change the entry
	r.Mark(store.Seed, pub.whole())
	r.Mark(store.Gone, gone)
	r.See(now, netip.AddrPortFrom(addr, pub.Seed.Port()))
	t.applyRecordLocked(now, s, i, &r)
	t.logRecordLocked(&r, true)
}
