package tracker

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// load restores the peers. Dishes among them count again from their next
// report, which shows that they are still listening.
func (t *Tracker) load() error {
	saved, err := t.store.Load()
	if err != nil {
		return err
	}
	bitfields := 0
	for _, record := range saved.Put {
		t.add(record)
		if record.Have.Len() > 0 {
			bitfields++
		}
	}
	for hash, n := range saved.Completed {
		t.swarm(hash).completed = n
	}
	if t.peers > 0 {
		t.log.Info("restored the swarms", "peers", t.peers, "bitfields", bitfields)
	}
	return nil
}

// save writes what has changed. What it cannot write stays to be written.
func (t *Tracker) save() error {
	batch := t.changes()
	if len(batch.Put)+len(batch.Delete)+len(batch.Completed) == 0 {
		return nil
	}
	err := t.store.Write(batch)
	if err != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, p := range batch.Put {
			t.dirtyPeers[p.PeerKey] = struct{}{}
		}
		for _, key := range batch.Delete {
			t.dirtyPeers[key] = struct{}{}
		}
		for hash := range batch.Completed {
			t.dirtySwarms[hash] = struct{}{}
		}
	}
	return err
}

func (t *Tracker) changes() store.Batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	batch := store.Batch{Completed: map[torrentfile.Hash]int{}}
	for key := range t.dirtyPeers {
		if _, p := t.find(announce.Identity{InfoHash: key.InfoHash, PeerID: key.ID}); p == nil {
			batch.Delete = append(batch.Delete, key)
		} else {
			record := p.Peer
			record.Have = p.Have.Clone()
			batch.Put = append(batch.Put, record)
		}
	}
	for hash := range t.dirtySwarms {
		batch.Completed[hash] = 0
		if s := t.swarms[hash]; s != nil {
			batch.Completed[hash] = s.completed
		}
	}
	clear(t.dirtyPeers)
	clear(t.dirtySwarms)
	return batch
}
