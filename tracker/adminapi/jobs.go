package adminapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// maxJobs bounds the publications that are under way, and also the ended ones whose outcome is kept.
const maxJobs = 256

var (
	errBusy      = fmt.Errorf("the tracker is working on %d publications, which is its limit; try again later", maxJobs)
	errStopping  = errors.New("the tracker is stopping")
	errCancelled = api.Refuse(api.ErrInvalid, errors.New("the publication was called off"))
)

// job is one publication. It outlasts its request, which a proxy may end long before the data is hashed.
type job struct {
	id      string
	subject string // what is being published
	cancel  context.CancelCauseFunc
	hashed  atomic.Int64 // the bytes that have been hashed so far
	bytes   atomic.Int64 // the bytes to be hashed in all

	done    chan struct{} // closed once the fields below are set
	hash    torrentfile.Hash
	created bool
	err     error
}

func (j *job) progress() api.Job {
	return api.Job{ID: j.id, Hashed: j.hashed.Load(), Bytes: j.bytes.Load()}
}

// jobs runs a backend's publications.
type jobs struct {
	backend Backend
	log     *slog.Logger
	explain func(error) error
	workers sync.WaitGroup

	mu      sync.Mutex
	running []*job // the oldest first
	ended   []*job // the oldest first
	closed  bool
}

// start begins a publication. It first waits for earlier ones of the same subject, so that the latest terms stand.
func (s *jobs) start(ctx context.Context, request api.Request) (*job, error) {
	j := &job{id: rand.Text(), subject: s.subjectOf(request), done: make(chan struct{})}
	request.Progress = func(hashed, bytes int64) {
		j.bytes.Store(bytes)
		j.hashed.Store(hashed)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errStopping
	}
	if len(s.running) >= maxJobs {
		return nil, errBusy
	}
	earlier := slices.DeleteFunc(slices.Clone(s.running), func(other *job) bool { return other.subject != j.subject })
	ctx, j.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	s.running = append(s.running, j)
	s.workers.Go(func() {
		s.run(ctx, j, request, earlier)
		s.end(j)
	})
	return j, nil
}

// subjectOf returns a text that is the same for requests to publish the same thing.
func (s *jobs) subjectOf(request api.Request) string {
	if request.Path == "" {
		return fmt.Sprintf("the .torrent with SHA-256 %x", sha256.Sum256(request.Metainfo))
	}
	if finder, ok := s.backend.(Finder); ok {
		if path, err := finder.Find(request.Path); err == nil {
			return path
		}
	}
	return filepath.Clean(request.Path)
}

func (s *jobs) run(ctx context.Context, j *job, request api.Request, earlier []*job) {
	for _, other := range earlier {
		select {
		case <-other.done:
		case <-ctx.Done():
			j.err = context.Cause(ctx)
			return
		}
	}
	j.hash, j.created, j.err = s.backend.Publish(ctx, request)
	if j.err != nil {
		j.err = cmp.Or(context.Cause(ctx), j.err)
		// If the caller has gone, this line is the only trace of the failure.
		s.log.Warn("not published", "subject", j.subject, "error", s.explain(j.err))
	}
}

// end keeps a job's outcome for those who ask later, and wakes those who wait for it.
func (s *jobs) end(j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = slices.DeleteFunc(s.running, func(other *job) bool { return other == j })
	if len(s.ended) == maxJobs {
		s.ended = slices.Delete(s.ended, 0, 1)
	}
	s.ended = append(s.ended, j)
	j.cancel(nil)
	close(j.done)
}

func (s *jobs) find(id string) (*job, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range slices.Concat(s.running, s.ended) {
		if j.id == id {
			return j, nil
		}
	}
	return nil, api.Refuse(api.ErrNotFound, errors.New("the tracker knows no such job; it may have restarted"))
}

// close ends the jobs, and waits for them.
func (s *jobs) close() {
	s.mu.Lock()
	s.closed = true
	for _, j := range s.running {
		j.cancel(errStopping)
	}
	s.mu.Unlock()
	s.workers.Wait()
}
