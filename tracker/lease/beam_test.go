package lease

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/uplink"
)

// counter is a sender that counts its datagrams.
type counter struct {
	multicast.Memory
	sent atomic.Int64
}

func (c *counter) Send(datagrams [][]byte) (int, error) {
	c.sent.Add(int64(len(datagrams)))
	return len(datagrams), nil
}

// newBeam returns one tracker's view of a beam, and keeps its lease until the test ends.
func newBeam(t *testing.T, state *fakeStore) (*Beam, *contender) {
	connection := &contender{fakeStore: state}
	b := &Beam{Lease: New(connection, "beam", nil)}
	var running sync.WaitGroup
	running.Go(func() { b.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return b, connection
}

func uplinkConfig(sender multicast.Sender) uplink.Config {
	return uplink.Config{Sender: sender, Rate: 1e6, Key: store.NewKeys().Signing, Log: slog.New(slog.DiscardHandler)}
}

// send has a tracker send the beam whenever it can, until the test ends.
func send(t *testing.T, b *Beam) *counter {
	sender := new(counter)
	var running sync.WaitGroup
	running.Go(func() { b.Send(t.Context(), uplinkConfig(sender), func() (uint32, error) { return 1, nil }) })
	t.Cleanup(running.Wait)
	return sender
}

func TestOnlyTheHolderSendsAndAnotherTakesOverWhenItIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := new(fakeStore)
		first, connection := newBeam(t, state)
		firstSender := send(t, first)
		time.Sleep(2 * Term)
		second, _ := newBeam(t, state)
		secondSender := send(t, second)
		time.Sleep(2 * Term)

		if firstSender.sent.Load() == 0 || !first.Hungry() || first.Stats().Elsewhere {
			t.Fatalf("the first tracker does not send: %+v", first.Stats())
		}
		if secondSender.sent.Load() > 0 || second.Hungry() {
			t.Error("the second tracker sends too")
		}
		if stats := second.Stats(); !stats.Elsewhere || stats.Down || second.Seq() == 0 {
			t.Errorf("the second tracker sees the beam as %+v, at frame %d", stats, second.Seq())
		}
		second.Pace(2e6)
		jobErr := second.Enqueue(uplink.Job{})
		planErr := second.Tell(wire.Plan{}, nil)
		if !errors.Is(jobErr, errNotHeld) || !errors.Is(planErr, errNotHeld) {
			t.Errorf("a job got %v, and a plan %v", jobErr, planErr)
		}

		state.mu.Lock()
		connection.cutUntil = time.Now().Add(time.Hour)
		state.mu.Unlock()
		time.Sleep(Term)
		sentByThen := firstSender.sent.Load()
		time.Sleep(Term)
		if firstSender.sent.Load() > sentByThen || secondSender.sent.Load() == 0 {
			t.Error("the second tracker has not taken over from the first")
		}
	})
}

func TestAStationIsFedOnlyByTheTrackerThatGetsTheLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := new(fakeStore)
		first, _ := newBeam(t, state)
		second, _ := newBeam(t, state)
		time.Sleep(2 * Term) // a new tracker does not yet trust that the lease is vacant
		station := uplink.New(uplinkConfig(new(counter)))

		fed := first.Feed(station, func(context.Context) {
			if !first.Hungry() {
				t.Error("calls do not reach the station")
			}
			if second.Feed(station, func(context.Context) {}) {
				t.Error("both trackers got the lease")
			}
		})
		if !fed || first.Hungry() {
			t.Errorf("fed: %t; still using the station: %t", fed, first.Hungry())
		}
	})
}
