package tracker

import (
	"context"
	"iter"
	"maps"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	saveInterval = 500 * time.Millisecond
	// With several trackers, a change to a site is written at once. The write waits only relayBatchTime, for more
	// changes to join it.
	relayBatchTime = 10 * time.Millisecond
	// The log is written in segments, of which maxSegments may wait for a store that is down. Beyond that they are
	// dropped, and all the peers are written when the store is back.
	segmentSize = 512 << 10
	maxSegments = 32
)

// journal holds the changes that have not been written to the store yet. The tracker's lock guards it.
type journal struct {
	loaded      bool                          // the store has been read
	segments    [][]byte                      // of the log of peer records
	live        []byte                        // messages for the other trackers
	rewrite     bool                          // the store may lack anything, so all the peers must be written
	dirtySwarms map[torrentfile.Hash]struct{} // whose counts of finished downloads have changed
	dirtySites  map[string]*site              // by store.SiteKey; nil for a site that has left
	unclaimed   map[string]store.Site         // stored sites whose torrents are not published yet
	saveSoon    chan struct{}                 // asks for a save before the next saveInterval
}

func newJournal() journal {
	return journal{
		dirtySwarms: map[torrentfile.Hash]struct{}{},
		dirtySites:  map[string]*site{},
		unclaimed:   map[string]store.Site{},
		saveSoon:    make(chan struct{}, 1),
	}
}

// logRecordLocked queues a peer's record for the store. An urgent one is sent to the other trackers at once.
func (t *Tracker) logRecordLocked(r *store.Record, urgent bool) {
	if n := len(t.segments); n > maxSegments {
		t.segments = [][]byte{nil}
		t.rewrite = true
	} else if n == 0 || len(t.segments[n-1]) > segmentSize {
		t.segments = append(t.segments, nil)
	}
	last := &t.segments[len(t.segments)-1]
	*last = r.Append(*last)
	if urgent && t.shared != nil {
		chans.Offer(t.saveSoon, struct{}{})
	}
}

// load restores the peers, the counts of finished downloads and the sites. A restored dish counts again only from its
// next report, which shows that it is still listening.
//
// It needs no lock, because it runs before New returns.
func (t *Tracker) load() error {
	now := time.Now()
	err := t.config.Store.Replay(func(segment []byte) error { return t.replayLocked(now, segment) })
	if err != nil {
		return err
	}
	if err := t.loadCompletions(now); err != nil {
		return err
	}
	if err := t.loadSites(); err != nil {
		return err
	}

	t.loaded = true
	if t.peers > 0 {
		t.config.Log.Info("restored the swarms", "peers", t.peers, "bitfields", len(t.unclaimed))
	}
	return nil
}

func (t *Tracker) loadCompletions(now time.Time) error {
	counts, err := t.config.Store.Read(store.Completions)
	if err != nil {
		return err
	}
	for key, value := range counts {
		hash, n, err := store.ParseCompletions(key, value)
		if err != nil {
			return err
		}
		s := t.ensureSwarmLocked(hash)
		s.completed = int32(n)
		s.emptied = uint32(now.Unix())
	}
	return nil
}

func (t *Tracker) loadSites() error {
	sites, err := t.config.Store.Read(store.Sites)
	if err != nil {
		return err
	}
	for key, value := range sites {
		if len(key) != len(store.SiteKey(torrentfile.Hash{}, announce.PeerID{})) {
			return store.ErrDamaged
		}
		t.unclaimed[key], err = store.ParseSite(value)
		if err != nil {
			return err
		}
	}
	return nil
}

// replayLocked applies those records of a log segment that are newer than what the tracker knows.
func (t *Tracker) replayLocked(now time.Time, segment []byte) error {
	oldest := now.Add(-t.peerLifetime())
	return store.EachRecord(segment, func(r *store.Record) {
		s := t.swarms[r.InfoHash]
		i := s.find(r.ID)
		switch {
		case i < 0 && !r.Is(store.Gone) && r.Seen().After(oldest):
			t.putPeerLocked(now, t.ensureSwarmLocked(r.InfoHash), i, r)
		case i >= 0 && r.Seen().After(s.peers[i].Seen()):
			t.applyRecordLocked(now, s, i, r)
		}
	})
}

// dropUnclaimed removes the stored sites whose peers are gone.
func (t *Tracker) dropUnclaimed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key := range t.unclaimed {
		hash := torrentfile.Hash([]byte(key))
		id := announce.PeerID([]byte(key[len(hash):]))
		if t.swarms[hash].find(id) < 0 {
			delete(t.unclaimed, key)
			t.dirtySites[key] = nil
		}
	}
}

// Rewrite makes the next save write all the peers, for a store that has lost them.
func (t *Tracker) Rewrite() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rewrite = true
}

// Snapshot yields every peer, as segments of a log. A segment is valid only until the next is yielded.
func (t *Tracker) Snapshot() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var segment []byte
		appendSwarm := func(hash torrentfile.Hash, s *swarm) {
			for i := range s.peers {
				record := store.Record{InfoHash: hash, Peer: s.peers[i], Left: -1}
				segment = record.Append(segment)
			}
		}
		flush := func() bool {
			full := segment
			segment = segment[:0]
			return len(full) == 0 || yield(full)
		}
		t.eachSwarm(appendSwarm, flush)
	}
}

// keepSaving saves the changes regularly until ctx ends, and then once more. It logs when the store fails, and when it
// works again.
func (t *Tracker) keepSaving(ctx context.Context) error {
	tick := time.Tick(saveInterval)
	failing := false
	for {
		saveSoon := t.saveSoon
		if failing { // a store that is down is tried only at each tick
			saveSoon = nil
		}
		select {
		case <-ctx.Done():
			return t.Save()
		case <-tick:
		case <-saveSoon:
			time.Sleep(relayBatchTime)
		}

		err := t.Save()
		switch {
		case err != nil && !failing:
			t.config.Log.Error("the state cannot be saved; serving from memory and trying again", "error", err)
		case err == nil && failing:
			t.config.Log.Info("the state is being saved again")
		}
		failing = err != nil
	}
}

// Save writes what has changed. What it cannot write is kept for the next call, except the messages for the other
// trackers, which would be out of date by then.
func (t *Tracker) Save() error {
	t.saving.Lock()
	defer t.saving.Unlock()
	pending, batch := t.drainJournal()
	err := t.writeJournal(&pending, batch)
	if err != nil {
		t.restoreJournal(pending)
	}
	return err
}

// writeJournal writes what drainJournal returned, and removes from pending each segment that it has written. The
// batch's edits and messages go with the first write.
func (t *Tracker) writeJournal(pending *journal, batch store.Batch) error {
	write := func(segment []byte) error {
		next := batch
		next.Log = segment
		batch.Edits = nil
		batch.Live = nil
		if len(next.Edits)+len(next.Log)+len(next.Live) == 0 {
			return nil
		}
		return t.config.Store.Write(next)
	}

	for len(pending.segments) > 0 {
		if err := write(pending.segments[0]); err != nil {
			return err
		}
		pending.segments = pending.segments[1:]
	}
	if err := write(nil); err != nil { // in case there was no segment
		return err
	}
	if pending.rewrite {
		for segment := range t.Snapshot() {
			if err := write(segment); err != nil {
				return err
			}
		}
	}
	return nil
}

// drainJournal empties the journal. It returns what that held, and a batch with all of it but the log.
func (t *Tracker) drainJournal() (pending journal, batch store.Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rewrite {
		for hash, s := range t.swarms {
			if s.completed > 0 {
				t.dirtySwarms[hash] = struct{}{}
			}
		}
	}

	pending = t.journal
	t.segments = nil
	t.live = nil
	t.rewrite = false
	t.dirtySwarms = map[torrentfile.Hash]struct{}{}
	t.dirtySites = map[string]*site{}

	batch = store.Batch{Live: pending.live, Keep: t.peerLifetime()}
	for hash := range pending.dirtySwarms {
		batch.Edits = append(batch.Edits, store.SetCompletions(hash, t.swarms[hash].counts().Completed))
	}
	for key, site := range pending.dirtySites {
		edit := store.Edit{Table: store.Sites, Key: key}
		if site != nil {
			edit.Value = site.Append(nil)
		}
		batch.Edits = append(batch.Edits, edit)
	}
	return pending, batch
}

// restoreJournal puts back what could not be written. Changes that were made meanwhile win.
func (t *Tracker) restoreJournal(pending journal) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.segments = append(pending.segments, t.segments...)
	t.rewrite = t.rewrite || pending.rewrite
	maps.Copy(t.dirtySwarms, pending.dirtySwarms)
	maps.Copy(pending.dirtySites, t.dirtySites)
	t.dirtySites = pending.dirtySites
}
