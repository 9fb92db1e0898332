// Package lease lets one tracker of several send each beam. It imports the
// tracker and its store, uplink, multicast and the leaves.
package lease

import (
	"context"
	"encoding/json"
	"log/slog"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	// Term is how long a lease lasts after it was last renewed. Its holder stops a margin
	// sooner, counting from before it asked, so clocks need only agree on how fast time goes.
	Term          = 3 * time.Second
	margin        = 500 * time.Millisecond
	renewInterval = 150 * time.Millisecond
	// A new holder waits until all the others have seen it on record, in case the store then loses that.
	settleTime = 5 * renewInterval / 2
)

// Pulse is how a beam stands at the tracker that sends it.
type Pulse struct {
	Last   wire.Seq     `json:"seq"`
	Uplink uplink.Stats `json:"uplink"`
	Beat   int64        `json:"beat"` // it differs at each renewal
}

// Lease is one tracker's view of who sends a beam.
type Lease struct {
	store store.Shared
	name  string
	log   *slog.Logger
	poke  chan struct{}

	mu       sync.Mutex
	suitor   *suitor
	until    time.Time // it may send until then
	doubt    time.Time // another may believe that it holds the lease until then, whatever the store says
	answered time.Time
	other    Pulse
	note     []byte // as that was read
}

type suitor struct {
	pulse   func() Pulse
	granted chan struct{}
	lose    context.CancelFunc
	since   time.Time   // when it went on record
	expiry  *time.Timer // nil until it is granted
}

// New returns a lease that Run must keep.
func New(s store.Shared, beam string, log *slog.Logger) *Lease {
	return &Lease{store: s, name: beam, log: log, poke: make(chan struct{}, 1), other: Pulse{Uplink: uplink.Stats{Down: true}}}
}

// Hold waits up to patience for the lease, and then calls use with a context that
// ends when it is lost. It reports whether it did. Only one call may be under way.
func (l *Lease) Hold(ctx context.Context, patience time.Duration, pulse func() Pulse, use func(context.Context)) bool {
	ctx, lose := context.WithCancel(ctx)
	s := &suitor{pulse: pulse, granted: make(chan struct{}), lose: lose}
	l.court(s)
	defer l.court(nil)
	defer lose()
	select {
	case <-s.granted:
		l.log.Info("this tracker now plans the beam")
		use(ctx)
		return true
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return false
}

func (l *Lease) court(s *suitor) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.suitor = s
	l.until = time.Time{}
	chans.Offer(l.poke, struct{}{})
}

// Held reports whether this tracker may send now. It reads the clock, so it is right after a pause of the process too.
func (l *Lease) Held() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Before(l.until)
}

// Other returns the last word of the tracker that holds the lease.
func (l *Lease) Other() Pulse {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.other
}

// Run renews or watches the lease until ctx ends, and then gives it up.
func (l *Lease) Run(ctx context.Context) {
	for tick := time.Tick(renewInterval); ctx.Err() == nil; {
		l.contend(ctx)
		select {
		case <-tick:
		case <-l.poke:
		case <-ctx.Done():
		}
	}
	l.court(nil)
	l.contend(context.WithoutCancel(ctx))
}

func (l *Lease) contend(ctx context.Context) {
	asked := time.Now()
	l.mu.Lock()
	if asked.Sub(l.answered) > settleTime { // the process is new, or was paused
		l.doubt = asked.Add(Term)
	}
	s := l.suitor
	claim := store.Claim{Want: s != nil, Vacant: asked.After(l.doubt) || asked.Before(l.until), Term: Term, Seen: l.note}
	l.mu.Unlock()
	if s != nil {
		pulse := s.pulse()
		pulse.Beat = asked.UnixNano()
		claim.Note, _ = json.Marshal(pulse) // it holds only numbers and text
	}
	ctx, cancel := context.WithTimeout(ctx, Term/3)
	defer cancel()
	lease, err := l.store.Contend(ctx, l.name, claim)

	l.mu.Lock()
	defer l.mu.Unlock()
	beat := l.other.Beat
	l.answered = time.Now()
	l.note = lease.Note
	if err != nil || !lease.Held || json.Unmarshal(lease.Note, &l.other) != nil {
		l.other.Uplink.Down = true
		l.other.Uplink.Station = ""
	}
	if err != nil || !lease.Mine && l.other.Beat != beat {
		l.doubt = time.Now().Add(Term)
	}
	switch {
	case s == nil || s != l.suitor || err != nil:
	case s.expiry == nil && (!lease.Mine || s.since.IsZero()):
		s.since = (time.Time{})
		if lease.Mine {
			s.since = l.answered
		}
	case s.expiry == nil && asked.Sub(s.since) < settleTime:
	case s.expiry == nil:
		l.until, s.expiry = asked.Add(Term-margin), time.AfterFunc(time.Until(asked.Add(Term-margin)), s.lose)
		close(s.granted)
	case lease.Mine && time.Now().Before(l.until):
		l.until = asked.Add(Term - margin)
		s.expiry.Reset(time.Until(l.until))
	default:
		l.until = time.Time{}
		s.lose()
	}
}
