// Package oneway stores what a beam carries, at a site that cannot ask for anything.
// It imports the client's dish, assembly and storage, multicast and the leaves.
package oneway

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	tendInterval = 250 * time.Millisecond
	// patience is how long the first beacon may take before the user is told.
	patience = 3 * time.Second
)

// Config describes a receiver.
type Config struct {
	Socket multicast.Receiver
	// Reopen replaces a socket that has failed. If it is nil, the failure ends Run.
	Reopen func() (multicast.Receiver, error)
	Key    ed25519.PublicKey
	// Group is where the tracker sends the beam. Frames of its other beams are refused, unless this is zero.
	Group  multicast.Group
	Seals  []wire.SealKey // the fleet's, or those of single torrents
	Dir    string
	Filter Filter
	Quota  units.Size // zero for none
	// Deliver is told of each finished torrent, one at a time. Unless it
	// returns true, it is told again after a restart.
	Deliver func(context.Context, Torrent) bool
	// Skipped is told why a torrent is not being stored. It must not call the Receiver.
	Skipped func(Torrent, string)
	Log     *slog.Logger
}

// Torrent is one that has been heard of.
type Torrent struct {
	InfoHash torrentfile.Hash
	Name     string // empty until its metainfo has come
	Path     string
	Size     int64
	Tags     []string
	Held     int64
	FromSky  int64 // in this run
	Since    time.Time
}

// Receiver is safe for concurrent use.
type Receiver struct {
	config  Config
	tuner   *dish.Tuner
	ledger  *ledger
	ctx     context.Context
	workers sync.WaitGroup
	whole   chan struct{} // the ledger has something to deliver

	mu      sync.Mutex
	streams map[wire.Stream]*stream
	early   early
	opened  []byte
}

// Open takes over the folder, and keeps what an earlier run left unfinished there.
func Open(c Config) (*Receiver, error) {
	ledger, err := openLedger(c.Dir, c.Log)
	if err != nil {
		return nil, err
	}
	r := &Receiver{config: c, ledger: ledger, whole: make(chan struct{}, 1), streams: map[wire.Stream]*stream{}}
	beam := dish.Beam{Receiver: c.Socket, Reopen: c.Reopen, Key: c.Key, Group: c.Group, Log: c.Log}
	r.tuner = dish.NewTuner(beam, r.hear)
	return r, nil
}

// Run listens until ctx ends or the socket fails. Then it saves the unfinished work, and closes all.
func (r *Receiver) Run(ctx context.Context) error {
	var stop context.CancelFunc
	r.ctx, stop = context.WithCancel(ctx)
	r.workers.Go(r.deliver)
	r.workers.Go(r.keepFlushing)
	r.workers.Go(func() {
		for start, tick := time.Now(), time.Tick(tendInterval); r.ctx.Err() == nil; {
			if now, ok := chans.Receive(r.ctx, tick); ok {
				r.tend(now)
				if now.Sub(start) > patience {
					r.tuner.Watch(now)
				}
			}
		}
	})
	err := r.tuner.Run(r.ctx)
	stop()
	r.workers.Wait()
	for _, s := range r.streams {
		if s.download != nil {
			err = errors.Join(err, r.shelve(s.download))
		}
	}
	return errors.Join(err, r.ledger.db.Close())
}

// Signal returns how the beam is being heard.
func (r *Receiver) Signal() dish.Signal { return r.tuner.Signal() }

// Progress returns the torrents that are being stored.
func (r *Receiver) Progress() (all []Torrent) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.streams {
		if d := s.download; d != nil {
			t := r.ledger.describe(d.hash)
			t.Held, t.FromSky = d.store.Held(), d.fromSky()
			all = append(all, t)
		}
	}
	return all
}

func (r *Receiver) deliver() {
	for ok := true; ok; _, ok = chans.Receive(r.ctx, r.whole) {
		for _, t := range r.ledger.undelivered() {
			if !r.config.Deliver(r.ctx, t) {
				return
			}
			if err := r.ledger.advance(t.InfoHash, delivered, t.FromSky); err != nil {
				r.config.Log.Error("a delivery cannot be recorded, and will be repeated at the next start", "error", err)
			}
			if r.ctx.Err() != nil {
				return
			}
		}
	}
}
