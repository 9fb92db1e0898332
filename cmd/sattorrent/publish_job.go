package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	jobPollInterval = 100 * time.Millisecond
	jobLogInterval  = 5 * time.Second
	// jobPatience is how long requests about a job may keep failing. A proxy may restart, or pass them to another
	// tracker, which does not know the job.
	jobPatience = 30 * time.Second
)

// jobAnswer is what a tracker says of a publication: the torrent, or else the job that is still making it.
type jobAnswer struct {
	torrent api.Torrent
	job     api.Job
}

// publish asks for a publication, and waits for it in requests that are too short for a proxy to end.
// A tracker of an earlier release knows no jobs, and answers the first request once it has published.
func (r remote) publish(ctx context.Context, out *output, body []byte) (api.Torrent, error) {
	terminated := make(chan os.Signal, 1)
	signal.Notify(terminated, syscall.SIGTERM)
	defer signal.Stop(terminated)

	// The job can be cancelled only by its id, which is in the answer. So after an interrupt, this waits up to a
	// second more for the answer.
	asking, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stopWatching := context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	defer stopWatching()
	request := r.request(asking, http.MethodPost, "/publications?sites=0", body)
	request.Header.Set("Prefer", api.RespondAsync)
	answer, err := r.askAboutJob(request)
	if err != nil || answer.job.ID == "" {
		return answer.torrent, err
	}

	published, err := r.awaitJob(ctx, out, answer.job)
	if err == nil || ctx.Err() == nil {
		return published, err
	}

	// Ctrl-C means that the operator no longer wants the publication. SIGTERM, from a timeout or a shutdown, does not.
	signal.Stop(terminated) // this waits until a signal that has come is in the channel
	if len(terminated) > 0 {
		out.logger().Info("the tracker goes on with the publication")
		return published, ctx.Err()
	}
	if err := r.cancelJob(ctx, answer.job); err != nil {
		out.logger().Warn("the publication was not called off; see 'sattorrent status'", "error", err)
	}
	return published, ctx.Err()
}

func jobRoute(job api.Job) string { return "/jobs/" + url.PathEscape(job.ID) + "?sites=0" }

func (r remote) askAboutJob(request *http.Request) (answer jobAnswer, err error) {
	response, err := r.do(request)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if response.StatusCode == http.StatusAccepted {
		answer.job, err = decode[api.Job](body, err)
	} else {
		answer.torrent, err = decode[api.Torrent](body, err)
	}
	return answer, err
}

// awaitJob polls a job and shows its progress, until it ends.
func (r remote) awaitJob(ctx context.Context, out *output, job api.Job) (api.Torrent, error) {
	show, end := jobDisplay(out)
	defer end()
	heard := time.Now()
	for {
		show(job)
		if _, ok := chans.Receive(ctx, time.After(jobPollInterval)); !ok {
			return api.Torrent{}, ctx.Err()
		}
		limited, cancel := context.WithTimeout(ctx, answerTimeout)
		answer, err := r.askAboutJob(r.request(limited, http.MethodGet, jobRoute(job), nil))
		cancel()
		refusal, refused := errors.AsType[refusalError](err)
		switch {
		case err == nil && answer.job.ID == "":
			return answer.torrent, nil
		case err == nil:
			job = answer.job
			heard = time.Now()
		case refused && refusal.status != http.StatusNotFound:
			return api.Torrent{}, err
		case time.Since(heard) > jobPatience:
			// err is not wrapped, because it may be a usageError, and a lost job is not the user's mistake.
			return api.Torrent{}, fmt.Errorf("lost track of the publication, so run this again: %s", err.Error())
		}
	}
}

func (r remote) cancelJob(ctx context.Context, job api.Job) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
	defer cancel()
	_, err := r.call(ctx, http.MethodDelete, jobRoute(job), nil)
	return err
}

// jobDisplay shows a job's progress, as a bar at a terminal and otherwise in the log. Call end when the job is over.
func jobDisplay(out *output) (show func(api.Job), end func()) {
	bar, end := percentBar(out, "hashing")
	log := out.logger()
	var logged time.Time
	show = func(job api.Job) {
		hashing := job.Hashed < job.Bytes
		if job.Bytes > 0 {
			bar(job.Hashed, job.Bytes)
		}
		shownByBar := hashing && out.interactive()
		if shownByBar || time.Since(logged) < jobLogInterval {
			return
		}
		logged = time.Now()
		if hashing {
			log.Info("the tracker is hashing", "done", units.Size(job.Hashed), "of", units.Size(job.Bytes))
		} else {
			log.Info("the tracker is checking the data")
		}
	}
	return show, end
}
