package origin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	openBeamInterval  = 500 * time.Millisecond
	defaultOpenDishes = 2
	metainfoTimeout   = 15 * time.Second

	// The open beam ignores a torrent for a while after it could not be had, and for longer after the operator
	// withdrew it.
	ignoreFailed    = 2 * time.Minute
	ignoreWithdrawn = 24 * time.Hour

	// fileOverhead is the disk space that even an empty file is taken to cost.
	fileOverhead = 4 << 10
)

// publishMostWanted publishes the torrent that the most dishes want, if enough of them do.
func (s *server) publishMostWanted() {
	hash, dishes := s.mostWanted()
	if dishes == 0 {
		return
	}
	if err := s.publishWanted(hash); err != nil && s.ctx.Err() == nil {
		s.log.Warn("a torrent that dishes want stays off the open beam", "hash", hash, "dishes", dishes, "error", err)
		s.ignore(hash, ignoreFailed)
	}
}

// mostWanted looks among the torrents that are neither published nor ignored. It returns no dishes if there is none.
func (s *server) mostWanted() (best torrentfile.Hash, most int) {
	wanted := s.tracker.Dishes(cmp.Or(s.options.OpenBeam.Dishes, defaultOpenDishes))
	now := time.Now()

	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.ignored, func(_ torrentfile.Hash, until time.Time) bool { return now.After(until) })
	for hash, dishes := range wanted {
		_, ignored := s.ignored[hash]
		if dishes > most && !ignored && s.entries[hash] == nil {
			best = hash
			most = dishes
		}
	}
	return best, most
}

func (s *server) ignore(hash torrentfile.Hash, d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ignored[hash] = time.Now().Add(d)
}

// publishWanted gets a torrent's metainfo from its peers, and publishes it if it fits the quota.
func (s *server) publishWanted(hash torrentfile.Hash) error {
	ctx, cancel := context.WithTimeout(s.ctx, metainfoTimeout)
	defer cancel()
	if _, _, err := s.options.Seed.Listen(); err != nil {
		return err
	}
	t, err := s.options.Seed.FetchInfo(ctx, hash, s.peersOf(hash))
	if err != nil {
		return fmt.Errorf("no peer gave a usable metainfo: %w", err)
	}
	e := newEntry(t, store.Publication{OpenBeam: true, Since: time.Now()})
	if err := s.openData(ctx, e); err != nil {
		return err
	}

	s.changes.Lock()
	defer s.changes.Unlock()
	if s.find(hash) != nil { // it was published meanwhile
		return e.data.Close()
	}
	if err := s.makeRoomLocked(t); err != nil {
		e.data.Close()
		return err
	}
	if _, err := s.installLocked(e, true); err != nil {
		return err
	}
	s.log.Info("on the open beam", "torrent", t.Name, "hash", hash)
	return nil
}

// diskCost also counts the number of files and the metainfo, so that no shape of torrent gets round the quota.
func diskCost(t *torrentfile.Torrent) units.Size {
	return units.Size(t.Size + int64(len(t.Files))*fileOverhead + int64(len(t.InfoBytes)))
}

// makeRoomLocked withdraws the oldest of the open beam's torrents that no dish wants, if that lets a new one fit.
// It needs s.changes.
func (s *server) makeRoomLocked(t *torrentfile.Torrent) error {
	quota := s.options.OpenBeam.Quota
	wanted := s.tracker.Dishes(1)
	excess := diskCost(t) - quota
	var idle []*entry
	var idleCost units.Size
	for _, e := range s.all() {
		if !s.stateOf(e).OpenBeam {
			continue
		}
		excess += diskCost(e.torrent)
		if wanted[e.hash()] == 0 {
			idle = append(idle, e)
			idleCost += diskCost(e.torrent)
		}
	}
	if excess > idleCost {
		return fmt.Errorf("%s (%s) does not fit the quota of %s", t.Name, units.Size(t.Size), quota)
	}

	for _, e := range idle {
		if excess <= 0 {
			break
		}
		if err := s.withdrawLocked(e.hash()); err != nil {
			return err
		}
		excess -= diskCost(e.torrent)
	}
	return nil
}
