package client

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// A deaf dish joins its group again after firstRejoin, then ever less often.
	firstRejoin = 500 * time.Millisecond
	lastRejoin  = 30 * time.Second
	// farewellTime bounds the last report of a finished download.
	farewellTime  = time.Second
	maxSymbolSize = 255 * generation.SymbolUnit
)

// skyLink is a dish and the reports that go with it. A nil one can be
// observed, finished and stopped.
type skyLink struct {
	download *Download
	from     *announcer
	channel  announce.Channel
	socket   multicast.Receiver
	dish     *dish.Dish
	reporter *reporter
	cancel   context.CancelFunc
	workers  sync.WaitGroup

	started    time.Time
	settled    bool // the first plan that counts us has come, or the wait for it is over
	flowing    bool // a symbol has come
	deaf       bool
	rejoinAt   time.Time
	rejoinWait time.Duration
}

func startSkyLink(ctx context.Context, d *Download, a answer) (*skyLink, error) {
	c := *a.channel
	group, err := multicast.ParseGroup(c.Group)
	if err != nil {
		return nil, err
	}
	if len(c.Key) != ed25519.PublicKeySize || c.SymbolSize <= 0 || c.SymbolSize > maxSymbolSize {
		return nil, errors.New("the tracker's description of its channel is unusable")
	}
	socket, err := d.config.Listen(group)
	if err != nil {
		return nil, err
	}
	if got := socket.Status().Buffer; got > 0 && got < multicast.WantedBuffer {
		d.config.Log.Warn("the kernel granted a small receive buffer, so a fast sky may overflow it", "granted", units.Size(got),
			"remedy", fmt.Sprintf("sysctl -w net.core.rmem_max=%d", multicast.WantedBuffer))
	}
	l := &skyLink{download: d, from: a.from, channel: c, socket: socket, started: time.Now()}
	l.dish = dish.New(dish.Config{
		Receiver: socket, Key: c.Key, Start: wire.Seq(c.Seq), Stream: wire.Stream(c.Stream), SymbolSize: c.SymbolSize,
		Pieces: d.config.Torrent.NumPieces(), Assembler: d.assembler,
		FirstHeard: func() { l.reporter.soon() }, Roster: d.gossip.Hear,
	})
	l.reporter = newReporter(d, a, l.dish)
	ctx, l.cancel = context.WithCancel(ctx)
	l.workers.Go(func() { l.reporter.run(ctx) })
	l.workers.Go(func() {
		if err := l.dish.Run(ctx); err != nil {
			offer(d.failed, err)
		}
	})
	return l, nil
}

// replacedBy reports whether an answer names a channel to listen to instead.
func (l *skyLink) replacedBy(a answer) bool {
	was, is := l.channel, a.channel
	same := was.Group == is.Group && bytes.Equal(was.Key, is.Key) && was.Stream == is.Stream && was.SymbolSize == is.SymbolSize &&
		was.MetadataOnly == is.MetadataOnly
	return !same && (a.from == l.from || l.deaf)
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
	state, standing := l.observe(), l.reporter.standing()
	l.flowing = state.Symbols > 0
	l.tellGossip(now, state, standing)
	planned := standing.counted && state.Plan > standing.since
	if l.settled = l.settled || planned || now.Sub(l.started) > patience; !l.settled {
		return bitfield.Bitfield{}, !l.channel.MetadataOnly
	}
	l.watch(now, state)
	if standing.refused {
		return bitfield.Bitfield{}, false
	}
	return state.Promised, false
}

func (l *skyLink) tellGossip(now time.Time, state dish.State, s standing) {
	d := l.download
	d.gossip.Steer(now, gossip.Sky{Stream: wire.Stream(l.channel.Stream), Hearing: state.Hearing, Gap: s.gap}, d.store.Have())
	l.from.relieved.Store(d.gossip.Live() && l.reporter.accepted())
}

// watch tells the user and the tracker when the sky comes and goes, and tries
// to win it back.
func (l *skyLink) watch(now time.Time, state dish.State) {
	log := l.download.config.Log
	if l.deaf == state.Hearing {
		l.deaf, l.rejoinWait, l.rejoinAt = !state.Hearing, firstRejoin, now
		l.reporter.soon()
		if l.deaf {
			log.Warn("not hearing the sky; using the ground, and joining the group again", "group", l.channel.Group,
				"interfaces", strings.Join(l.socket.Status().Interfaces, ","), "cause", deafness(state.Counts))
		} else {
			log.Info("hearing the sky", "group", l.channel.Group)
		}
	}
	if l.deaf && !now.Before(l.rejoinAt) {
		if err := l.socket.Rejoin(); err != nil {
			log.Debug("cannot join the group", "error", err)
		}
		l.from.soon() // the channel may have moved
		l.rejoinAt, l.rejoinWait = now.Add(l.rejoinWait), min(2*l.rejoinWait, lastRejoin)
	}
}

func deafness(c dish.Counts) string {
	switch {
	case c.Frames > 0:
		return "the beacons stopped: the uplink or the dish is down, or a switch forgot the membership"
	case c.Forged > 0:
		return "the group's beacons are signed by another tracker"
	case c.Foreign+c.Damaged+c.Unknown+c.Replayed > 0:
		return "packets arrive, but none is this tracker's beacon"
	}
	return "no packet arrives: there is no dish here, or a firewall or rp_filter drops its packets"
}

// finish stops listening, and tells the tracker that nothing more is needed.
func (l *skyLink) finish(ctx context.Context) {
	if l != nil {
		defer l.stop()
		l.cancel()
		l.workers.Wait()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewellTime)
		defer cancel()
		l.reporter.report(ctx, true)
	}
}

func (l *skyLink) stop() {
	if l != nil {
		l.cancel()
		l.workers.Wait()
		l.reporter.line.close()
		l.from.relieved.Store(false)
	}
}
