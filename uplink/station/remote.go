package station

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

var errAbsent = errors.New("no station is connected")

// Beam is what a tracker tells its station to send.
type Beam struct {
	Group multicast.Group
	Rate  units.Rate
	MTU   int
	Key   ed25519.PrivateKey
	// Epoch returns one higher than any before. Each connection takes one.
	Epoch func() (uint32, error)
	// Hold runs a session if this tracker may send the beam, and reports whether it did. The context ends when
	// it no longer may.
	Hold func(session func(context.Context)) bool
	Log  *slog.Logger
}

// Remote stands for a beam's uplink at the tracker, whether or not a station is connected.
type Remote struct {
	beam Beam

	mu      sync.Mutex
	session *session
	seq     wire.Seq
	past    uplink.Stats // of the sessions that have ended
}

// NewRemote returns an uplink with no station. Every frame to come will be numbered above the given epoch's start.
func NewRemote(b Beam, epoch uint32) *Remote { return &Remote{beam: b, seq: wire.Seq(epoch) << 32} }

// Serve drives the station on an authenticated connection until that fails. It
// reads from in, which may hold what was read ahead.
func (r *Remote) Serve(conn io.ReadWriteCloser, in io.Reader, from string) {
	l := newLine(conn, in)
	defer l.Close()
	greeting, err := receive[hello](l)
	if err != nil || len(greeting.Key) != ed25519.PublicKeySize {
		return
	}
	s := newSession(l, from, r.beam.Rate, greeting.Cache)
	if err := r.seat(s); err != nil {
		_ = send(l, welcome{Refusal: err.Error()}) // it will call again either way
		return
	}
	defer r.unseat(s)
	if !r.beam.Hold(func(ctx context.Context) { r.drive(ctx, s, greeting.Key) }) {
		_ = send(l, welcome{Refusal: "the beam is another tracker's for now; this station stands by"})
	}
}

func (r *Remote) drive(ctx context.Context, s *session, key ed25519.PublicKey) {
	epoch, err := r.beam.Epoch()
	if err == nil {
		r.beam.Log.Info("a station has connected", "from", s.from)
		err = s.run(ctx, welcome{
			Group: r.beam.Group.String(), Rate: int64(r.beam.Rate), MTU: r.beam.MTU, Epoch: epoch, Warrant: wire.NewWarrant(r.beam.Key, key, epoch),
		})
	}
	r.beam.Log.Warn("the station has gone, and its beam is silent", "from", s.from, "error", err)
}

// seat refuses a second station, since two on one beam would drown each other.
func (r *Remote) seat(s *session) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.session != nil {
		return fmt.Errorf("the beam is being sent by the station at %s; this one stands by", r.session.from)
	}
	r.session = s
	return nil
}

// unseat ends the jobs that were cut off as if all their frames were lost on the way, which reports then show.
func (r *Remote) unseat(s *session) {
	r.mu.Lock()
	seq, stats := r.state()
	r.session = nil
	r.seq = seq
	r.past = uplink.Stats{Payload: stats.Payload, Control: stats.Control}
	r.mu.Unlock()
	for _, j := range s.abandon() {
		j.Done(seq, nil)
	}
}

func (r *Remote) state() (wire.Seq, uplink.Stats) {
	if r.session == nil {
		stats := r.past
		stats.Down = true
		return r.seq, stats
	}
	seq, stats := r.session.state()
	stats.Payload += r.past.Payload
	stats.Control += r.past.Control
	return max(seq, r.seq), stats
}

// Seq returns the number of the last frame that a station has told of.
func (r *Remote) Seq() wire.Seq {
	r.mu.Lock()
	defer r.mu.Unlock()
	seq, _ := r.state()
	return seq
}

// Stats returns the totals of all the stations so far, and the state of the present one.
func (r *Remote) Stats() uplink.Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, stats := r.state()
	return stats
}

// Hungry reports whether a station needs another job to stay busy.
func (r *Remote) Hungry() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.session != nil && r.session.hungry()
}

// Pace changes the station's rate, if there is one.
func (r *Remote) Pace(rate units.Rate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.session != nil {
		r.session.pace(rate)
	}
}

// Enqueue passes a job on to the station.
func (r *Remote) Enqueue(j uplink.Job) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.session == nil {
		return errAbsent
	}
	return r.session.enqueue(j)
}

// Tell passes a notice on to the station, ahead of the jobs that wait here.
func (r *Remote) Tell(body wire.Body, seal *wire.Seal) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.session == nil {
		return errAbsent
	}
	return r.session.tell(body, seal)
}
