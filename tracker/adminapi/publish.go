package adminapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/jsonlimit"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	uploadTime = 10 * time.Minute
	// jobWait is how long an answer about a job waits for it to end. No proxy's timeout is so short.
	jobWait = 250 * time.Millisecond
)

// requestLimits bound a request for a publication. Any field that they do not name gets the usual limits.
func requestLimits() jsonlimit.Limits {
	return jsonlimit.Limits{
		Keys:     32,
		Items:    1024,
		Length:   4096,
		ItemsOf:  map[string]int{"tags": api.MaxTags},
		LengthOf: map[string]int{"metainfo": api.MaxRequest},
	}
}

func readRequest(w http.ResponseWriter, r *http.Request) (request api.Request, err error) {
	if r.ContentLength > api.MaxRequest {
		return request, &http.MaxBytesError{Limit: api.MaxRequest}
	}
	decoder := json.NewDecoder(requestLimits().Reader(http.MaxBytesReader(w, r.Body, api.MaxRequest)))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&request)
	return request, err
}

func (h handler) publish(w http.ResponseWriter, r *http.Request) {
	// A large .torrent takes long to upload, and a large file takes long to hash. The errors do not matter, because a
	// server on which deadlines cannot be set has none.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(uploadTime))
	_ = control.SetWriteDeadline(time.Time{})
	request, err := readRequest(w, r)
	if errors.As(err, new(*http.MaxBytesError)) {
		err = fmt.Errorf("a request may have %s at most", units.Size(api.MaxRequest))
		h.refuse(w, http.StatusRequestEntityTooLarge, err)
		return
	}
	if err != nil {
		h.refuse(w, http.StatusBadRequest, fmt.Errorf("the body is not a request for a publication: %w", err))
		return
	}
	_ = control.SetReadDeadline(time.Time{})
	j, err := h.jobs.start(r.Context(), request)
	if err != nil {
		h.refuse(w, http.StatusServiceUnavailable, err)
		return
	}
	var timeout <-chan time.Time
	if strings.Contains(r.Header.Get("Prefer"), api.RespondAsync) {
		timeout = time.After(jobWait)
	}
	h.report(w, r, j, timeout)
}

func (h handler) job(w http.ResponseWriter, r *http.Request) {
	j, err := h.jobs.find(chi.URLParam(r, "id"))
	if err != nil {
		h.fail(w, err)
		return
	}
	h.report(w, r, j, time.After(jobWait))
}

// report answers with a job's outcome, or with its progress if the timeout comes first. A nil timeout never comes.
func (h handler) report(w http.ResponseWriter, r *http.Request, j *job, timeout <-chan time.Time) {
	select {
	case <-j.done:
		if err := h.outcome(w, r, j); err != nil {
			h.fail(w, err)
		}
	case <-timeout:
		write(w, http.StatusAccepted, j.progress())
	case <-r.Context().Done(): // the caller has gone, or the tracker is stopping
		h.refuse(w, http.StatusServiceUnavailable, errors.New("the request ended before the publication did"))
	}
}

func (h handler) outcome(w http.ResponseWriter, r *http.Request, j *job) error {
	switch {
	case j.err != nil:
		return j.err
	case j.created:
		return h.describe(w, r, j.hash, http.StatusCreated)
	}
	return h.describe(w, r, j.hash, http.StatusOK)
}

// cancelJob ends a job, unless it is too late for that, and answers once it has ended.
func (h handler) cancelJob(w http.ResponseWriter, r *http.Request) {
	j, err := h.jobs.find(chi.URLParam(r, "id"))
	if err != nil {
		h.fail(w, err)
		return
	}
	j.cancel(errCancelled)
	<-j.done
	if j.err == nil {
		h.refuse(w, http.StatusConflict, errors.New("it is published already"))
		return
	}
	w.WriteHeader(http.StatusNoContent)
}
