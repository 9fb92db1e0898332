package adminapi

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// slowBackend publishes a request when the test receives it.
type slowBackend struct {
	Backend
	published chan api.Request
}

func (b slowBackend) Publish(ctx context.Context, r api.Request) (torrentfile.Hash, bool, error) {
	select {
	case b.published <- r:
		return torrentfile.Hash{}, true, nil
	case <-ctx.Done():
		return torrentfile.Hash{}, false, ctx.Err()
	}
}

func slowJobs() (*jobs, <-chan api.Request) {
	backend := slowBackend{published: make(chan api.Request)}
	return Open(backend, Options{}).jobs, backend.published
}

func TestPublicationsOfOnePathEndInTheOrderAskedAndHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, published := slowJobs()
		defer s.close()
		for priority, path := range []string{"a", "./a", "b"} {
			must.Get(s.start(t.Context(), api.Request{Path: path, Terms: api.Terms{Priority: priority}}))
			synctest.Wait()
		}
		for _, want := range []int{0, 2, 1} {
			if got := (<-published).Priority; got != want {
				t.Fatalf("request %d was published before request %d", got, want)
			}
		}
	})
}

func TestJobsAreBoundedAndEndWithTheAPI(t *testing.T) {
	s, published := slowJobs()
	first := must.Get(s.start(t.Context(), api.Request{Path: "a"}))
	<-published
	<-first.done
	var last *job
	for range maxJobs {
		last = must.Get(s.start(t.Context(), api.Request{Path: "a"}))
	}
	if _, err := s.start(t.Context(), api.Request{Path: "b"}); !errors.Is(err, errBusy) {
		t.Error("past the limit:", err)
	}
	s.close()
	if !errors.Is(last.err, errStopping) {
		t.Error("after the close:", last.err)
	}
	if _, err := s.find(first.id); !errors.Is(err, api.ErrNotFound) {
		t.Error("the oldest outcome is kept for ever")
	}
}
