package station

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	firstRetry = 200 * time.Millisecond
	lastRetry  = time.Second
)

// Config describes a station.
type Config struct {
	// Connect returns an authenticated connection to the tracker, for one beam.
	Connect func(context.Context) (io.ReadWriteCloser, error)
	// Dial opens the channel, and fails if frames of that MTU cannot leave by it.
	Dial  func(group multicast.Group, mtu int) (multicast.Sender, error)
	Cache units.Size // of generations, kept so that repairs and later laps cost nothing on the ground
	// Connected is called at the start of each session.
	Connected func(group multicast.Group, rate units.Rate)
	Log       *slog.Logger
}

// Fatal marks an error of Connect or Dial that a retry will not mend.
type Fatal struct{ Err error }

func (f Fatal) Error() string { return f.Err.Error() }
func (f Fatal) Unwrap() error { return f.Err }

// Run feeds the beam until ctx ends, and connects again whenever it must. It
// gives up on a Fatal error only before its first session: later on, the operator may be gone.
func Run(ctx context.Context, c Config) error {
	wait := firstRetry
	told := ""
	ever := false
	for {
		served, err := serve(ctx, c)
		if served {
			wait = firstRetry
			told = ""
			ever = true
		}
		if ctx.Err() != nil {
			return nil //nolint:nilerr // it was told to stop
		}
		if !ever && errors.As(err, new(Fatal)) {
			return err
		}
		if err.Error() != told {
			told = err.Error()
			c.Log.Warn("not feeding the beam, and trying again", "error", err)
		}
		chans.Receive(ctx, time.After(wait/2+rand.N(wait/2)))
		wait = min(2*wait, lastRetry)
	}
}

// serve runs one session, and reports whether it began.
func serve(ctx context.Context, c Config) (bool, error) {
	conn, err := c.Connect(ctx)
	if err != nil {
		return false, err
	}
	l := newLine(conn, conn)
	defer l.Close()
	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { l.Close() })()
	config, err := greet(l, c)
	if err != nil {
		return false, errors.Join(err, group.Wait())
	}
	defer config.Sender.Close()
	f := &feed{line: l, uplink: uplink.New(config), done: make(chan wire.Seq, uplink.MaxJobs), slots: map[uint64][]byte{}}
	group.Go(func() error {
		f.uplink.Run(ctx)
		return nil
	})
	group.Go(func() error { return f.report(ctx, config.Epoch) })
	group.Go(f.obey)
	return true, fmt.Errorf("the connection to the tracker has ended: %w", group.Wait())
}

func greet(l *line, c Config) (config uplink.Config, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return config, err
	}
	if err := send(l, hello{Key: public, Cache: int64(c.Cache)}); err != nil {
		return config, err
	}
	w, err := receive[welcome](l)
	if err != nil {
		return config, err
	}
	if w.Refusal != "" {
		return config, errors.New(w.Refusal)
	}
	group, err := multicast.ParseGroup(w.Group)
	if err != nil || w.Rate <= 0 {
		return config, errors.New("the tracker's description of the beam is unusable")
	}
	config = uplink.Config{Rate: units.Rate(w.Rate), ExtraHeader: group.ExtraHeader(), Key: private, Epoch: w.Epoch, Warrant: w.Warrant, Log: c.Log}
	config.Group = group
	config.Sender, err = c.Dial(group, w.MTU)
	if err == nil {
		c.Connected(group, config.Rate)
	}
	return config, err
}
