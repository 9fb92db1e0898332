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
	// openBytes is each assembler's memory. It is small, since many torrents
	// may be open and no repair can be asked for.
	openBytes = 6 << 20
	// maxDiskBackoff is the longest that a torrent is left alone after its disk has failed.
	maxDiskBackoff = time.Minute
)

// download is a torrent whose files are open.
type download struct {
	torrent    Torrent
	store      *storage.Store
	assembler  *assembly.Assembler
	heldAtOpen int64

	// The receiver's work lock guards these.
	savedAt    time.Time
	checkpoint string // the assembler's, as last saved
}

func (d *download) fromSky() int64 { return max(0, d.store.Held()-d.heldAtOpen) }

// startDownload opens a torrent's files, and gives it the symbols that came in the meantime.
// Opening hashes what is there, so this runs on a goroutine of its own.
func (r *Receiver) startDownload(s *stream, t *torrentfile.Torrent, tags []string) {
	d, err := r.openDownload(t, tags)

	r.work.Lock()
	defer r.work.Unlock()
	now := time.Now()
	s.working = false
	if err != nil {
		if r.ctx.Err() == nil {
			r.failLocked(now, s, t.Name, err)
		}
		return
	}
	r.setDownloadLocked(s, d)
	s.refusal = ""
	r.config.Log.Info("receiving", "torrent", t.Name, "held", d.heldAtOpen, "of", t.Size)
	r.replayLocked(now, s)
	r.finishIfWholeLocked(s)
}

func (r *Receiver) openDownload(t *torrentfile.Torrent, tags []string) (*download, error) {
	d := &download{savedAt: time.Now()}
	dir, checkpoint, err := r.database.admit(storage.Fit(t, r.config.Dir), tags, r.config.Quota)
	if err != nil {
		return nil, err
	}
	d.store, err = storage.Open(r.ctx, t, dir, r.config.Log)
	if err != nil {
		return nil, err
	}
	d.torrent = r.database.describe(t.InfoHash)
	d.heldAtOpen = d.store.Held()
	d.assembler = assembly.New(assembly.Config{Layout: t.Layout(), Store: d.store, OpenBytes: openBytes})
	d.assembler.Restore(checkpoint)
	return d, nil
}

// setDownloadLocked changes a stream's open download, which may be nil, and what Progress shows with it.
func (r *Receiver) setDownloadLocked(s *stream, d *download) {
	s.download = d

	r.mu.Lock()
	defer r.mu.Unlock()
	if d == nil {
		delete(r.downloads, s)
	} else {
		r.downloads[s] = d
	}
}

// assembleLocked gives a symbol to Assembler.Hear, which decodes it and writes. It returns
// only errors that are about the symbol, since one torrent's disk must not stop the tuner.
func (r *Receiver) assembleLocked(now time.Time, s *stream, symbol wire.Symbol) error {
	d := s.download
	err := d.assembler.Hear(symbol, s.listing.SymbolSize)
	if err != nil && !errors.Is(err, assembly.ErrSenseless) && !errors.Is(err, assembly.ErrReserved) {
		r.failLocked(now, s, d.torrent.Name, err)
		return nil
	}
	r.finishIfWholeLocked(s)
	return err
}

// failLocked puts a torrent aside for a while. The others go on, as nobody may be there to start the program again.
func (r *Receiver) failLocked(now time.Time, s *stream, name string, err error) {
	if d := s.download; d != nil {
		r.setDownloadLocked(s, nil)
		d.store.Close()
	}
	r.skipLocked(now, s, name, err.Error())
	if !errors.Is(err, errQuota) {
		s.refusedAt = now.Add(s.backoff)
		s.backoff = min(2*s.backoff+reconsiderAfter, maxDiskBackoff)
	}
}

// finishIfWholeLocked starts to finish a download once it has every piece, and none is in doubt.
func (r *Receiver) finishIfWholeLocked(s *stream) {
	d := s.download
	if d == nil || !d.store.Whole() {
		return
	}
	if _, doubt := d.assembler.Suspect(); doubt {
		return
	}
	r.setDownloadLocked(s, nil)
	s.working = true
	r.workers.Go(func() { r.finish(s, d) })
}

// finish flushes a whole download, gives its files their names, and queues it for delivery.
func (r *Receiver) finish(s *stream, d *download) {
	finishErr := d.store.FinishContext(r.ctx)
	closeErr := d.store.Close()
	err := errors.Join(finishErr, closeErr)
	if errors.Is(err, context.Canceled) {
		return // the next run finishes it
	}
	if err == nil {
		err = r.database.advance(d.torrent.InfoHash, whole, d.fromSky())
	}

	r.work.Lock()
	defer r.work.Unlock()
	s.working = false
	s.ignored = err == nil
	if err != nil {
		r.failLocked(time.Now(), s, d.torrent.Name, err)
	}
	r.early.remove(s.id)
	chans.Offer(r.finished, struct{}{})
}

// keepFlushing flushes the open downloads, so that a disk which loses writes costs only the last few seconds.
// It runs on a goroutine of its own, since a flush may take long.
func (r *Receiver) keepFlushing() {
	tick := time.Tick(checkpointInterval)
	for {
		if _, ok := chans.Receive(r.ctx, tick); !ok {
			return
		}
		for s, d := range r.openDownloads() {
			if err := d.store.CheckpointContext(r.ctx); err != nil && r.ctx.Err() == nil {
				r.failIfOpen(s, d, err)
			}
		}
	}
}

func (r *Receiver) failIfOpen(s *stream, d *download, err error) {
	r.work.Lock()
	defer r.work.Unlock()
	if s.download == d {
		r.failLocked(time.Now(), s, d.torrent.Name, err)
	}
}

// maintainStreams looks after the open downloads, and forgets the streams that have fallen silent.
func (r *Receiver) maintainStreams(now time.Time) {
	r.work.Lock()
	defer r.work.Unlock()
	for id, s := range r.streams {
		idle := now.Sub(s.lastHeard) > idleTime
		if d := s.download; d != nil {
			var err error
			if idle {
				r.setDownloadLocked(s, nil)
				err = r.saveAndClose(d)
			} else {
				err = r.maintainDownloadLocked(now, d)
			}
			if err != nil {
				r.failLocked(now, s, d.torrent.Name, err)
			}
		}

		r.finishIfWholeLocked(s)
		if idle && !s.working {
			delete(r.streams, id)
			r.early.remove(id)
		}
	}
}

// maintainDownloadLocked checks the pieces that are in doubt, and now and then saves the unfinished work.
func (r *Receiver) maintainDownloadLocked(now time.Time, d *download) error {
	if _, err := d.assembler.Audit(maintenanceInterval / 4); err != nil {
		return err
	}
	if err := d.assembler.Tidy(); err != nil {
		return err
	}
	if now.Sub(d.savedAt) < checkpointInterval {
		return nil
	}
	d.savedAt = now
	return r.save(d)
}

// save records which scattered symbols of a download are on disk. Nothing else may be using the download.
func (r *Receiver) save(d *download) error {
	checkpoint, err := d.assembler.Checkpoint()
	if err != nil || string(checkpoint) == d.checkpoint {
		return err
	}
	d.checkpoint = string(checkpoint)
	return r.database.saveCheckpoint(d.torrent.InfoHash, checkpoint)
}

func (r *Receiver) saveAndClose(d *download) error {
	saveErr := r.save(d)
	closeErr := d.store.Close()
	return errors.Join(saveErr, closeErr)
}
