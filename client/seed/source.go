package seed

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/seeding"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// The files are inspected as often as these bounds allow, while that takes one part in inspectShare of the time.
const (
	minInspectInterval = 2 * time.Second
	maxInspectInterval = 30 * time.Second
	inspectShare       = 100
)

// wrongDataError makes an error match seeding.ErrWrongData, and keeps its text.
type wrongDataError struct{ error }

func (e wrongDataError) Unwrap() []error { return []error{e.error, seeding.ErrWrongData} }

func markWrongData(err error) error {
	if errors.Is(err, storage.ErrHash) {
		return wrongDataError{err}
	}
	return err
}

// source is data that was on disk before it was published.
type source struct {
	*storage.Store
	seed *Seed
	stop func() // undoes Start
}

// Open hashes a torrent's data, which lies in dir and is never written to.
func (s *Seed) Open(ctx context.Context, t *torrentfile.Torrent, dir string) (seeding.Data, error) {
	if len(t.MissingLayers()) > 0 {
		return nil, storage.ErrNoLayers
	}
	files, err := storage.OpenSource(ctx, t, dir, s.config.Log)
	if err != nil {
		return nil, markWrongData(err)
	}
	return &source{Store: files, seed: s, stop: func() {}}, nil
}

func (s *source) Start(ctx context.Context, report func(problem error, fatal bool)) error {
	log := s.seed.config.Log
	layout := s.Torrent().Layout()
	assembler := assembly.New(assembly.Config{Layout: layout, Store: s.Store})
	coder := exchange.New(exchange.Config{Layout: layout, Store: s.Store, Assembler: assembler, Log: log})

	joining := phase.Start(ctx, log, "joining the swarm", 0)
	joined, err := s.seed.node.Join(s.Torrent(), s.Store, swarm.Events{}, coder)
	joining.End()
	if err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() { s.watch(ctx, joined.Refresh, report) })
	s.stop = func() {
		cancel()
		watcher.Wait()
		joined.Leave()
	}
	return nil
}

// watch inspects the files until ctx ends, and calls refresh for each piece that is lost or has come back.
// A peer that asks for a lost piece loses its connection, so new peers must not be offered it.
func (s *source) watch(ctx context.Context, refresh func(piece int), report func(problem error, fatal bool)) {
	wait := minInspectInterval
	offered := s.Have()
	for {
		start, ok := chans.Receive(ctx, time.After(wait))
		if !ok {
			return
		}
		report(s.Inspect(ctx), false)

		have := s.Have()
		for piece := range have.Len() {
			if have.Has(piece) != offered.Has(piece) {
				refresh(piece)
			}
		}
		offered = have
		wait = min(max(minInspectInterval, inspectShare*time.Since(start)), maxInspectInterval)
	}
}

func (s *source) Close() error {
	s.stop()
	return s.Store.Close()
}
