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
	// Among several trackers, news of sites goes out at once, but for this much time to gather more.
	hurriedInterval = 10 * time.Millisecond
	// The log is written in segments, of which maxSegments may wait for a store that is
	// down. Past that they are dropped, and all the peers are written on its return.
	segmentSize = 512 << 10
	maxSegments = 32
)

// journal is what has yet to be written. The tracker's lock guards it.
type journal struct {
	loaded      bool
	segments    [][]byte
	live        []byte
	rewrite     bool // the store may lack anything
	dirtySwarms map[torrentfile.Hash]struct{}
	dirtySites  map[string]*site      // nil for one that has left
	unclaimed   map[string]store.Site // stored sites whose torrents are not published yet
	hurry       chan struct{}
}

func newJournal() journal {
	return journal{
		dirtySwarms: map[torrentfile.Hash]struct{}{}, dirtySites: map[string]*site{}, unclaimed: map[string]store.Site{}, hurry: make(chan struct{}, 1),
	}
}

// note logs a record.
func (t *Tracker) note(r *store.Record, urgent bool) {
	if n := len(t.segments); n > maxSegments {
		t.segments = [][]byte{nil}
		t.rewrite = true
	} else if n == 0 || len(t.segments[n-1]) > segmentSize {
		t.segments = append(t.segments, nil)
	}
	last := &t.segments[len(t.segments)-1]
	*last = r.Append(*last)
	if urgent && t.shared != nil {
		chans.Offer(t.hurry, struct{}{})
	}
}

// load restores the peers. Dishes among them count again from their next
// report, which shows that they are still listening.
func (t *Tracker) load() error {
	state := t.config.Store
	now := time.Now()
	if err := state.Replay(func(segment []byte) error { return t.replay(now, segment) }); err != nil {
		return err
	}
	counts, err := state.Read(store.Completions)
	if err != nil {
		return err
	}
	for key, value := range counts {
		hash, n, err := store.ParseCompletions(key, value)
		if err != nil {
			return err
		}
		s := t.swarm(hash)
		s.completed, s.emptied = int32(n), uint32(now.Unix())
	}
	sites, err := state.Read(store.Sites)
	for key, value := range sites {
		if len(key) != len(store.SiteKey(torrentfile.Hash{}, announce.PeerID{})) {
			return store.ErrDamaged
		}
		t.unclaimed[key], err = store.ParseSite(value)
		if err != nil {
			return err
		}
	}
	t.loaded = true
	if t.peers > 0 {
		t.config.Log.Info("restored the swarms", "peers", t.peers, "bitfields", len(sites))
	}
	return err
}

// replay applies the records that are newer than what is known.
func (t *Tracker) replay(now time.Time, segment []byte) error {
	oldest := now.Add(-t.lifetime())
	return store.EachRecord(segment, func(r *store.Record) {
		s := t.swarms[r.InfoHash]
		switch i := s.find(r.ID); {
		case i < 0 && !r.Is(store.Gone) && r.Seen().After(oldest):
			t.put(now, t.swarm(r.InfoHash), i, r)
		case i >= 0 && r.Seen().After(s.peers[i].Seen()):
			t.apply(now, s, i, r)
		}
	})
}

// dropUnclaimed removes the stored sites whose peers are gone.
func (t *Tracker) dropUnclaimed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key := range t.unclaimed {
		if t.swarms[torrentfile.Hash([]byte(key))].find(announce.PeerID([]byte(key[len(torrentfile.Hash{}):]))) < 0 {
			delete(t.unclaimed, key)
			t.dirtySites[key] = nil
		}
	}
}

// Rewrite has all the peers written again, for a store that has lost them.
func (t *Tracker) Rewrite() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rewrite = true
}

// Snapshot yields every peer, as segments of a log. Each is valid until the next.
func (t *Tracker) Snapshot() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var segment []byte
		t.eachSwarm(func(hash torrentfile.Hash, s *swarm) {
			for i := range s.peers {
				segment = (&store.Record{InfoHash: hash, Peer: s.peers[i], Left: -1}).Append(segment)
			}
		}, func() bool {
			full := segment
			segment = segment[:0]
			return len(full) == 0 || yield(full)
		})
	}
}

func (t *Tracker) keepSaving(ctx context.Context) error {
	for tick, failing := time.Tick(saveInterval), false; ; {
		hurry := t.hurry
		if failing {
			hurry = nil
		}
		select {
		case <-ctx.Done():
			return t.Save()
		case <-tick:
		case <-hurry:
			time.Sleep(hurriedInterval)
		}
		err := t.Save()
		if err != nil && !failing {
			t.config.Log.Error("the state cannot be saved; serving from memory and trying again", "error", err)
		} else if err == nil && failing {
			t.config.Log.Info("the state is being saved again")
		}
		failing = err != nil
	}
}

// Save writes what has changed. What it cannot write stays to be written, but for the news that only matters now.
func (t *Tracker) Save() error {
	t.saving.Lock()
	defer t.saving.Unlock()
	taken, batch := t.takeChanges()
	var err error
	write := func(log []byte) {
		batch.Log = log
		if len(batch.Edits)+len(batch.Log)+len(batch.Live) > 0 {
			err = t.config.Store.Write(batch)
		}
		batch.Edits = nil
		batch.Live = nil
	}
	for len(taken.segments) > 0 {
		write(taken.segments[0])
		if err != nil {
			break
		}
		taken.segments = taken.segments[1:]
	}
	if err == nil {
		write(nil)
	}
	if err == nil && taken.rewrite {
		for segment := range t.Snapshot() {
			write(segment)
			if err != nil {
				break
			}
		}
	}
	if err != nil {
		t.putBack(taken)
	}
	return err
}

func (t *Tracker) takeChanges() (taken journal, batch store.Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rewrite {
		for hash, s := range t.swarms {
			if s.completed > 0 {
				t.dirtySwarms[hash] = struct{}{}
			}
		}
	}
	taken, batch = t.journal, store.Batch{Live: t.live, Keep: t.lifetime()}
	t.segments, t.live, t.rewrite, t.dirtySwarms, t.dirtySites = nil, nil, false, map[torrentfile.Hash]struct{}{}, map[string]*site{}
	for hash := range taken.dirtySwarms {
		batch.Edits = append(batch.Edits, store.SetCompletions(hash, t.swarms[hash].counts().Completed))
	}
	for key, site := range taken.dirtySites {
		edit := store.Edit{Table: store.Sites, Key: key}
		if site != nil {
			edit.Value = site.Append(nil)
		}
		batch.Edits = append(batch.Edits, edit)
	}
	return taken, batch
}

func (t *Tracker) putBack(taken journal) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.segments = append(taken.segments, t.segments...)
	t.rewrite = t.rewrite || taken.rewrite
	maps.Copy(t.dirtySwarms, taken.dirtySwarms)
	maps.Copy(taken.dirtySites, t.dirtySites)
	t.dirtySites = taken.dirtySites
}
