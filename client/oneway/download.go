package oneway

import (
	"context"
	"errors"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// checkpointInterval is the most scattered work that a crash loses. Whole pieces are never lost.
	checkpointInterval = 5 * time.Second
	// openBytes is small, since many torrents may be open and no repair can be asked for.
	openBytes = 6 << 20
	// retryDisk is the longest that a torrent is left alone after its disk has failed.
	retryDisk = time.Minute
)

// download is a torrent whose files are open.
type download struct {
	hash      torrentfile.Hash
	name      string
	store     *storage.Store
	assembler *assembly.Assembler
	atOpen    int64
	saved     time.Time
	record    string // as last saved
}

func (d *download) fromSky() int64 { return max(0, d.store.Held()-d.atOpen) }

// begin opens a torrent's files. That hashes what is there, so it runs beside the listening.
func (r *Receiver) begin(s *stream, t *torrentfile.Torrent, tags []string) {
	d := &download{hash: t.InfoHash, name: t.Name, saved: time.Now()}
	dir, record, err := r.ledger.admit(storage.Fit(t, r.config.Dir), tags, r.config.Quota)
	if err == nil {
		d.store, err = storage.Open(r.ctx, t, dir, r.config.Log)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	s.working = false
	if r.ctx.Err() != nil && err != nil {
		return
	} else if err != nil {
		r.fail(now, s, t.Name, err)
		return
	}
	d.assembler = assembly.New(assembly.Config{Layout: t.Layout(), Store: d.store, OpenBytes: openBytes, Piece: func(int, float64) {}})
	d.assembler.Restore(record)
	d.atOpen, s.download, s.refusal = d.store.Held(), d, ""
	r.config.Log.Info("receiving", "torrent", t.Name, "held", d.atOpen, "of", t.Size)
	r.replay(now, s)
	r.finishIfWhole(s)
}

func (r *Receiver) store(now time.Time, s *stream, symbol wire.Symbol) error {
	d := s.download
	err := d.assembler.Hear(symbol, s.listing.SymbolSize)
	if err != nil && !errors.Is(err, assembly.ErrSenseless) && !errors.Is(err, assembly.ErrReserved) {
		r.fail(now, s, d.name, err)
		return nil
	}
	r.finishIfWhole(s)
	return err
}

// fail puts a torrent aside for a while. The others go on, as nobody may be there to start the program again.
func (r *Receiver) fail(now time.Time, s *stream, name string, err error) {
	if d := s.download; d != nil {
		s.download = nil
		d.store.Close()
	}
	r.skip(now, s, name, err.Error())
	if !errors.Is(err, errQuota) {
		s.refusedAt = now.Add(s.rest)
		s.rest = min(2*s.rest+reconsider, retryDisk)
	}
}

func (r *Receiver) finishIfWhole(s *stream) {
	d := s.download
	if d == nil || !d.store.Whole() {
		return
	}
	if _, doubt := d.assembler.Suspect(); doubt {
		return
	}
	s.download = nil
	s.working = true
	r.workers.Go(func() {
		err := errors.Join(d.store.FinishContext(r.ctx), d.store.Close())
		if errors.Is(err, context.Canceled) {
			return // the next run finishes it
		}
		if err == nil {
			err = r.ledger.advance(d.hash, whole, d.fromSky())
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		s.working = false
		s.settled = err == nil
		if err != nil {
			r.fail(time.Now(), s, d.name, err)
		}
		r.early.take(s.id)
		chans.Offer(r.whole, struct{}{})
	})
}

// keepFlushing flushes the open downloads, so that a disk which loses writes costs only the last few seconds.
// It runs beside the listening, since a flush may take long.
func (r *Receiver) keepFlushing() {
	for tick := time.Tick(checkpointInterval); ; {
		if _, ok := chans.Receive(r.ctx, tick); !ok {
			return
		}
		for s, d := range r.downloads() {
			if err := d.store.CheckpointContext(r.ctx); err != nil && r.ctx.Err() == nil {
				r.failIfOpen(s, d, err)
			}
		}
	}
}

// downloads returns the open downloads, by their streams.
func (r *Receiver) downloads() map[*stream]*download {
	r.mu.Lock()
	defer r.mu.Unlock()
	open := map[*stream]*download{}
	for _, s := range r.streams {
		if s.download != nil {
			open[s] = s.download
		}
	}
	return open
}

func (r *Receiver) failIfOpen(s *stream, d *download, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.download == d {
		r.fail(time.Now(), s, d.name, err)
	}
}

// tend checks doubtful pieces, saves unfinished work, and puts silent streams away.
func (r *Receiver) tend(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, s := range r.streams {
		d := s.download
		idle := now.Sub(s.heard) > idleTime
		var err error
		if d != nil && idle {
			s.download, err = nil, r.shelve(d)
		} else if d != nil {
			err = r.tendDownload(now, d)
		}
		if err != nil {
			r.fail(now, s, d.name, err)
		}
		r.finishIfWhole(s)
		if idle && !s.working {
			delete(r.streams, id)
			r.early.take(id)
		}
	}
}

func (r *Receiver) tendDownload(now time.Time, d *download) error {
	if _, err := d.assembler.Audit(tendInterval / 4); err != nil {
		return err
	}
	if err := d.assembler.Tidy(); err != nil || now.Sub(d.saved) < checkpointInterval {
		return err
	}
	d.saved = now
	return r.save(d)
}

func (r *Receiver) save(d *download) error {
	record, err := d.assembler.Checkpoint()
	if err != nil || string(record) == d.record {
		return err
	}
	d.record = string(record)
	return r.ledger.keep(d.hash, record)
}

func (r *Receiver) shelve(d *download) error { return errors.Join(r.save(d), d.store.Close()) }
