// Package lease makes sure that only one of several trackers sends each beam. The trackers compete for a lease in their
// shared store, and the holder renews it several times a second.
//
// Start at [Lease.Hold] and [Lease.Run]. [Beam] puts a lease in front of an uplink. The package imports the tracker and
// its store, uplink, multicast and the leaves.
package lease

import (
	"cmp"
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
	// Term is how long a lease lasts after it was last renewed. Its holder stops sending a margin sooner, and counts
	// from before it asked. So the trackers' clocks need only run at the same speed.
	Term          = 3 * time.Second
	margin        = 500 * time.Millisecond
	renewInterval = 150 * time.Millisecond
	// A new holder waits confirmTime before it sends. By then all the others have seen it in the store, and will
	// respect it even if the store loses its data.
	confirmTime = 5 * renewInterval / 2
)

// Pulse is the state of a beam at the tracker that sends it. The holder stores one with each renewal, for the others to
// show.
type Pulse struct {
	Last   wire.Seq     `json:"seq"` // the number of the last frame
	Uplink uplink.Stats `json:"uplink"`
	Beat   int64        `json:"beat"` // differs at each renewal, which shows that the holder is alive
}

// Lease is one tracker's view of who sends a beam.
type Lease struct {
	store store.Shared
	name  string
	log   *slog.Logger
	wake  chan struct{} // makes Run ask the store at once

	mu        sync.Mutex
	candidate *candidate // nil unless Hold is running
	until     time.Time  // this tracker may send until then
	// Until unsafeUntil, another tracker may believe that it holds the lease, whatever the store says.
	unsafeUntil time.Time
	answered    time.Time // when the last request to the store ended
	other       Pulse     // the holder's last
	note        []byte    // the same, as it was read from the store
}

// candidate is one call of Hold.
type candidate struct {
	pulse   func() Pulse
	granted chan struct{} // closed when it may send
	lose    context.CancelFunc
	since   time.Time   // since when the store has named it as the holder; zero if it does not
	expiry  *time.Timer // calls lose if renewals stop; nil until it is granted
}

// New returns the lease of a beam. The caller must then call Run. The logger may be nil.
func New(s store.Shared, beam string, log *slog.Logger) *Lease {
	return &Lease{
		store: s,
		name:  beam,
		log:   cmp.Or(log, slog.New(slog.DiscardHandler)),
		wake:  make(chan struct{}, 1),
		other: Pulse{Uplink: uplink.Stats{Down: true}},
	}
}

// Hold waits up to patience for the lease, and reports whether it got it. If it does, it calls use with a context that
// ends when the lease is lost, and gives the lease up when use returns. Only one call may run at a time.
func (l *Lease) Hold(ctx context.Context, patience time.Duration, pulse func() Pulse, use func(context.Context)) bool {
	ctx, lose := context.WithCancel(ctx)
	c := &candidate{pulse: pulse, granted: make(chan struct{}), lose: lose}
	l.setCandidate(c)
	defer l.setCandidate(nil)
	defer lose()
	select {
	case <-c.granted:
		l.log.Info("this tracker now plans the beam")
		use(ctx)
		return true
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return false
}

func (l *Lease) setCandidate(c *candidate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.candidate = c
	l.until = time.Time{}
	chans.Offer(l.wake, struct{}{})
}

// Held reports whether this tracker may send now. It reads the clock, so it is right even after the process was paused.
func (l *Lease) Held() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Before(l.until)
}

// Other returns the last pulse of the tracker that holds the lease.
func (l *Lease) Other() Pulse {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.other
}

// Run renews or watches the lease until ctx ends, and then gives it up.
func (l *Lease) Run(ctx context.Context) {
	tick := time.Tick(renewInterval)
	for ctx.Err() == nil {
		l.contend(ctx)
		select {
		case <-tick:
		case <-l.wake:
		case <-ctx.Done():
		}
	}
	l.setCandidate(nil)
	l.contend(context.WithoutCancel(ctx))
}

// contend asks the store once: to get or renew the lease if there is a candidate, and otherwise to give it up and see
// who holds it.
func (l *Lease) contend(ctx context.Context) {
	asked := time.Now()
	c, claim := l.prepareClaim(asked)
	if c != nil {
		pulse := c.pulse()
		pulse.Beat = asked.UnixNano()
		claim.Note, _ = json.Marshal(pulse) // it holds only numbers and text
	}
	ctx, cancel := context.WithTimeout(ctx, Term/3)
	defer cancel()
	lease, err := l.store.Contend(ctx, l.name, claim)

	l.mu.Lock()
	defer l.mu.Unlock()
	l.noteHolderLocked(lease, err)
	if err == nil && c != nil && c == l.candidate {
		l.updateCandidateLocked(c, asked, lease.Mine)
	}
}

// prepareClaim returns the present candidate, which may be nil, and the claim to make for it.
func (l *Lease) prepareClaim(now time.Time) (*candidate, store.Claim) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.answered) > confirmTime { // the process is new or was paused, so it may have missed a new holder
		l.unsafeUntil = now.Add(Term)
	}
	return l.candidate, store.Claim{
		Want:   l.candidate != nil,
		Vacant: now.After(l.unsafeUntil) || now.Before(l.until),
		Term:   Term,
		Seen:   l.note,
	}
}

// noteHolderLocked records what the store has said about the holder, or that it has failed.
func (l *Lease) noteHolderLocked(lease store.Lease, err error) {
	lastBeat := l.other.Beat
	l.answered = time.Now()
	l.note = lease.Note

	pulseRead := false
	if err == nil && lease.Held {
		pulseRead = json.Unmarshal(lease.Note, &l.other) == nil
	}
	if !pulseRead {
		l.other.Uplink.Down = true
		l.other.Uplink.Station = ""
	}

	renewedByAnother := !lease.Mine && l.other.Beat != lastBeat
	if err != nil || renewedByAnother {
		l.unsafeUntil = time.Now().Add(Term)
	}
}

// updateCandidateLocked grants, extends or ends a candidate's right to send. Mine is the store's answer to the request
// that began at asked.
func (l *Lease) updateCandidateLocked(c *candidate, asked time.Time, mine bool) {
	until := asked.Add(Term - margin)
	granted := c.expiry != nil
	switch {
	case granted && mine && time.Now().Before(l.until):
		l.until = until
		c.expiry.Reset(time.Until(until))
	case granted:
		l.until = time.Time{}
		c.lose()
	case !mine:
		c.since = time.Time{}
	case c.since.IsZero():
		c.since = l.answered
	case asked.Sub(c.since) >= confirmTime:
		l.until = until
		c.expiry = time.AfterFunc(time.Until(until), c.lose)
		close(c.granted)
	}
}
