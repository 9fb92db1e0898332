package client

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/client/internal/reporter"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// farewellTime bounds the last report of a finished download.
const farewellTime = time.Second

// skyLink is a dish and the reports that go with it. A nil one can be
// observed, finished and stopped.
type skyLink struct {
	download *Download
	from     *announcer
	channel  announce.Channel

	dish     *dish.Dish
	reporter *reporter.Reporter
	cancel   context.CancelFunc
	workers  sync.WaitGroup

	// A download of some files sends no reports, which would ask for the others too. It takes what others cause
	// to be sent.
	choosy  bool
	started time.Time
	settled bool // the first plan that counts us has come, or the wait for it is over
	flowing bool // a symbol has come
	waiting bool // for the start time
}

func startSkyLink(ctx context.Context, d *Download, a answer) (*skyLink, error) {
	l := &skyLink{download: d, from: a.from, channel: *a.channel, started: time.Now(), choosy: d.choosy()}
	var err error
	l.dish, err = d.config.Sky.Dish(dish.Config{Channel: l.channel, Wanted: d.store.Wanted(), Assembler: d.assembler, Roster: d.gossip.Hear})
	if err != nil {
		return nil, err
	}
	l.reporter = reporter.New(reporter.Config{
		Identity: d.identity, Client: a.from.client, Tracker: a.from, Log: d.config.Log,
		Snapshot: l.snapshot, Heard: l.dish.Heard(), News: d.news,
	})
	ctx, l.cancel = context.WithCancel(ctx)
	if !l.choosy {
		l.workers.Go(func() { l.reporter.Run(ctx) })
	}
	l.workers.Go(func() {
		defer l.dish.Close()
		if err := l.dish.Wait(ctx); err != nil {
			chans.Offer(d.failed, err)
		}
	})
	return l, nil
}

// tunedTo reports whether a channel is this link's.
func (l *skyLink) tunedTo(c *announce.Channel) bool {
	if l == nil || c == nil {
		return false
	}
	own := l.channel
	return own.Group == c.Group && bytes.Equal(own.Key, c.Key) && own.Stream == c.Stream && own.SymbolSize == c.SymbolSize &&
		own.MetadataOnly == c.MetadataOnly && bytes.Equal(own.Seal, c.Seal)
}

// yieldsTo reports whether to heed an answer that names another channel, or none.
func (l *skyLink) yieldsTo(a answer) bool {
	switch {
	case l == nil:
		return a.channel != nil
	case a.channel == nil:
		return a.from == l.from && a.sound
	}
	return a.from == l.from || l.dish.Deaf()
}

// observe returns the dish's state, and keeps it for Progress.
func (l *skyLink) observe() (state dish.State) {
	if l != nil {
		state = l.dish.State()
		l.download.mu.Lock()
		defer l.download.mu.Unlock()
		l.download.sky = state
	}
	return state
}

// promised returns the pieces to leave to the sky. At the start it may be too
// early to say, and the ground should wait.
func (l *skyLink) promised(now time.Time) (promised bitfield.Bitfield, wait bool) {
	state := l.observe()
	standing := l.reporter.Standing()
	l.flowing = state.Symbols > 0
	if !l.choosy {
		l.tellGossip(now, state, standing)
	}
	planned := standing.Counted && state.Plan > standing.Since
	l.settled = l.settled || planned || now.Sub(l.started) > patience
	if !l.settled {
		return bitfield.Bitfield{}, !l.channel.MetadataOnly
	}
	changed, rejoined := l.dish.Watch(now)
	if changed {
		l.reporter.Soon()
	}
	if rejoined {
		l.from.soon() // the channel may have moved
	}
	fast := l.download.config.Mode == Fast
	if state.Waiting && !l.waiting && !fast {
		l.download.config.Log.Info("waiting for the broadcast's start time; --mode fast would use the ground meanwhile")
	}
	l.waiting = state.Waiting
	if standing.Refused || l.waiting && fast {
		return bitfield.Bitfield{}, false
	}
	return state.Promised, false
}

func (l *skyLink) tellGossip(now time.Time, state dish.State, s reporter.Standing) {
	d := l.download
	d.gossip.Steer(now, gossip.Sky{Stream: wire.Stream(l.channel.Stream), Hearing: state.Hearing, Gap: s.Gap}, d.store.Have())
	l.from.relieved.Store(d.gossip.Live() && !s.Failing)
}

// finish stops listening, and tells the tracker that nothing more is needed.
func (l *skyLink) finish(ctx context.Context) {
	defer l.stop()
	if l != nil && !l.choosy {
		l.cancel()
		l.workers.Wait()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewellTime)
		defer cancel()
		l.reporter.Finish(ctx)
	}
}

func (l *skyLink) stop() {
	if l != nil {
		l.cancel()
		l.workers.Wait()
		l.reporter.Close()
		l.from.relieved.Store(false)
	}
}
