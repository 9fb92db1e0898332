package tracker

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// linked is a shared store in memory: what one tracker writes, the other reads in Follow.
type linked struct {
	store.Shared // for the methods that a tracker does not call
	in, out      chan store.Batch
}

func (l linked) Write(b store.Batch) error {
	l.out <- b
	return nil
}

func (l linked) Follow(ctx context.Context, visit func(store.Batch)) error {
	if b, ok := chans.Receive(ctx, l.in); ok {
		visit(b)
	}
	return nil
}

// runPair runs two linked trackers that have published the same torrent, until the test ends.
func runPair(t *testing.T) (first, second fixture) {
	first = open(t, t.TempDir(), false)
	second = open(t, t.TempDir(), false)
	there := make(chan store.Batch, 100)
	back := make(chan store.Batch, 100)
	first.shared = linked{in: back, out: there}
	second.shared = linked{in: there, out: back}

	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, f := range []fixture{first, second} {
		f.config.Store = f.shared
		running.Go(func() { must.Do(f.Run(t.Context(), nil)) })
	}
	return first, second
}

func TestASiteMayAnnounceToOneTrackerAndReportToEither(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := runPair(t)
		must.Get(first.Announce(first.request(2), from(2)))
		if receipt := second.report(1, true, 0); !receipt.Counted {
			t.Errorf("the second tracker answered %+v", receipt)
		}
		if receipt := first.report(2, false, 1); receipt.WantFull {
			t.Error("the first tracker has missed the report to the second")
		}
		time.Sleep(relayDelay)
		for _, f := range []fixture{first, second} {
			if progress := f.Status(1).Torrents[0].Sites[0].Progress; progress != 0.5 {
				t.Errorf("a tracker sees a progress of %v", progress)
			}
		}
	})
}

func TestATrackerThatMissedAReportHasTheOtherAskForAFullOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := runPair(t)
		must.Get(first.Announce(first.request(2), from(2)))
		first.report(1, true, 0)
		first.mu.Lock()
		first.live = nil // the message is lost
		first.mu.Unlock()

		if first.report(2, false, 1).WantFull {
			t.Fatal("the first tracker itself has missed nothing")
		}
		time.Sleep(relayDelay)
		if !first.report(3, false).WantFull {
			t.Fatal("no full report is asked for")
		}
		first.report(4, true, 0, 1)
		time.Sleep(relayDelay)
		if progress := second.Status(1).Torrents[0].Sites[0].Progress; progress != 0.5 {
			t.Errorf("the second tracker sees a progress of %v", progress)
		}
	})
}

func TestAnAdvertisedSeedIsListedByTheOtherTrackerUntilItIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := runPair(t)
		hash := first.torrent.InfoHash
		second.Unpublish(hash)
		first.Advertise(hash, host(7), false)
		time.Sleep(relayDelay)
		if got := fmt.Sprint(second.Peers(hash)); got != "[127.0.0.7:6970]" {
			t.Errorf("it lists %s", got)
		}
		first.Advertise(hash, host(7), true)
		time.Sleep(relayDelay)
		if got := second.Peers(hash); len(got) > 0 {
			t.Errorf("it still lists %v", got)
		}
	})
}
