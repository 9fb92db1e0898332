package station

import (
	"container/list"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	// A station is kept lead and two round trips ahead, which rides out a retransmission on the ground.
	lead = 200 * time.Millisecond
	// maxPending stays within the queue of the station's uplink.
	maxPending = uplink.MaxJobs / 2
)

// session is the tracker's end of one station's connection.
type session struct {
	line    *line
	from    string
	jobs    chan *uplink.Job
	notices chan order
	mirror  mirror // the writer's alone, and so is buffer
	buffer  []byte

	mu      sync.Mutex
	rate    units.Rate
	pending []*uplink.Job // in order, from enqueue until they are done
	written int           // how many of those the station has been sent
	window  time.Duration // zero until the station has answered
	status  status
}

func newSession(l *line, from string, rate units.Rate, cache int64) *session {
	return &session{
		line: l, from: from, rate: rate, jobs: make(chan *uplink.Job, maxPending), notices: make(chan order, maxPending),
		mirror: mirror{room: cache, index: map[content]*list.Element{}}, status: status{Down: true},
	}
}

func (s *session) run(ctx context.Context, w welcome) error {
	start := time.Now()
	if err := send(s.line, w); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { s.line.Close() })
	group.Go(func() error { return s.write(ctx) })
	group.Go(func() error {
		for {
			news, err := receive[status](s.line)
			if err == nil {
				err = s.take(news, time.Since(start))
			}
			if err != nil {
				return err
			}
		}
	})
	return group.Wait()
}

func (s *session) take(news status, elapsed time.Duration) error {
	s.mu.Lock()
	if len(news.Done) > s.written {
		s.mu.Unlock()
		return errors.New("it reports jobs that it was not given")
	}
	done := slices.Clone(s.pending[:len(news.Done)])
	s.pending = slices.Delete(s.pending, 0, len(done))
	s.written -= len(done)
	s.status = news
	if s.window == 0 {
		s.window = lead + 2*elapsed // the first status comes one round trip after the welcome
	}
	s.mu.Unlock()
	for i, j := range done {
		j.Done(wire.Seq(news.Done[i]), nil)
	}
	return nil
}

func (s *session) write(ctx context.Context) error {
	for idle := time.Tick(silence / 4); ; {
		var o order
		if len(s.notices) > 0 {
			o = <-s.notices
		} else {
			select {
			case <-ctx.Done():
				return nil
			case <-idle:
			case o = <-s.notices:
			case j := <-s.jobs:
				o = s.orderFor(j)
			}
		}
		if err := send(s.line, o); err != nil {
			return err
		}
	}
}

// orderFor reads a job's data unless the station has it. A job that cannot be read ends here.
func (s *session) orderFor(j *uplink.Job) order {
	g := j.Generation
	c := content{j.Stream, g.Key()}
	sent := &job{Length: j.Layout.Length, PieceLength: j.Layout.PieceLength, Generation: []byte(c.key), Lead: int(j.Lead), Combinations: j.Combinations}
	var ok bool
	sent.Slot, ok = s.mirror.find(c)
	if !ok {
		var err error
		s.buffer, err = g.Read(j.Layout, j.Source, s.buffer)
		if err != nil {
			s.mu.Lock()
			s.pending = slices.Delete(s.pending, s.written, s.written+1)
			s.mu.Unlock()
			j.Done(0, err)
			return order{}
		}
		sent.Data = s.buffer
		sent.Slot, sent.Forget = s.mirror.keep(c, len(s.buffer))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.written++
	return order{Stream: uint32(j.Stream), Seal: sealKey(j.Seal), Job: sent}
}

func sealKey(seal *wire.Seal) []byte {
	if seal == nil {
		return nil
	}
	return seal.Key[:]
}

// pace tries again at the next call if the queue is full.
func (s *session) pace(rate units.Rate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if rate != s.rate && chans.Offer(s.notices, order{Rate: int64(rate)}) {
		s.rate = rate
	}
}

func (s *session) hungry() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var waiting int64
	for _, j := range s.pending[min(1, len(s.pending)):] { // the first is on the air
		waiting += j.Bytes()
	}
	return len(s.pending) < maxPending && s.rate.Time(waiting) < s.window
}

func (s *session) enqueue(j uplink.Job) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) == maxPending {
		return uplink.ErrFull
	}
	s.pending = append(s.pending, &j)
	s.jobs <- &j
	return nil
}

func (s *session) tell(body wire.Body, seal *wire.Seal) error {
	encoded := body.Append(nil)
	if !chans.Offer(s.notices, order{Stream: uint32(wire.StreamOf(encoded)), Seal: sealKey(seal), Kind: uint8(body.Kind()), Body: encoded}) {
		return uplink.ErrFull
	}
	return nil
}

func (s *session) state() (wire.Seq, uplink.Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return wire.Seq(s.status.Seq), uplink.Stats{
		Payload: s.status.Payload, Control: s.status.Control, Backlog: time.Duration(s.status.BacklogMS) * time.Millisecond,
		Down: s.status.Down, Station: s.from,
	}
}

// abandon returns the jobs that will never be done. The session must have ended.
func (s *session) abandon() []*uplink.Job { return s.pending }
