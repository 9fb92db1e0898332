package origin

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	openInterval = 500 * time.Millisecond
	infoTimeout  = 15 * time.Second
	// A torrent is left alone for a while after it could not be had, and for longer after the operator withdrew it.
	shunFailed    = 2 * time.Minute
	shunWithdrawn = 24 * time.Hour
)

// runOpenBeam publishes the torrents that enough dishes want, the most wanted first.
func (o *Origin) runOpenBeam(ctx context.Context) {
	for tick := time.Tick(openInterval); ; {
		now, ok := chans.Receive(ctx, tick)
		if !ok {
			return
		}
		wanted := o.tracker.Dishes(o.config.OpenDishes)
		o.mu.Lock()
		maps.DeleteFunc(o.shunned, func(_ torrentfile.Hash, until time.Time) bool { return now.After(until) })
		maps.DeleteFunc(wanted, func(hash torrentfile.Hash, _ int) bool { return o.entries[hash] != nil || !o.shunned[hash].IsZero() })
		o.mu.Unlock()
		if len(wanted) == 0 {
			continue
		}
		hash := slices.MaxFunc(slices.Collect(maps.Keys(wanted)), func(a, b torrentfile.Hash) int { return wanted[a] - wanted[b] })
		if err := o.adopt(hash); err != nil && o.ctx.Err() == nil {
			o.config.Log.Warn("a torrent that dishes want stays off the open beam", "hash", hash, "dishes", wanted[hash], "error", err)
			o.shun(hash, shunFailed)
		}
	}
}

func (o *Origin) shun(hash torrentfile.Hash, d time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.shunned[hash] = time.Now().Add(d)
}

func (o *Origin) adopt(hash torrentfile.Hash) error {
	ctx, cancel := context.WithTimeout(o.ctx, infoTimeout)
	defer cancel()
	o.changing.Lock()
	err := o.listen()
	o.changing.Unlock()
	if err != nil {
		return err
	}
	// Until its metainfo says otherwise, the torrent may be private.
	t, _, err := o.node.FetchInfo(ctx, swarm.Quest{Hash: hash, Private: true, Peers: func() []netip.AddrPort { return o.tracker.Peers(hash) }})
	if err != nil {
		return fmt.Errorf("no peer gave a usable metainfo: %w", err)
	}
	e := newEntry(t, store.Publication{OpenBeam: true, Since: time.Now()})
	if err := o.check(ctx, e); err != nil {
		return err
	}
	o.changing.Lock()
	defer o.changing.Unlock()
	if o.find(hash) != nil {
		return nil
	}
	if err := o.makeRoom(t); err != nil {
		return err
	}
	_, err = o.installLocked(e, true)
	if err == nil {
		o.config.Log.Info("on the open beam", "torrent", t.Name, "hash", hash)
	}
	return err
}

// diskCost counts a block for each file and the metainfo too, so that no shape of torrent gets round the quota.
func diskCost(t *torrentfile.Torrent) units.Size {
	return units.Size(t.Size + int64(len(t.Files))<<12 + int64(len(t.InfoBytes)))
}

// makeRoom withdraws the oldest of the open beam's torrents that no dish wants, if that lets a new one fit.
func (o *Origin) makeRoom(t *torrentfile.Torrent) error {
	wanted := o.tracker.Dishes(1)
	over := diskCost(t) - o.config.OpenQuota
	var idle []*entry
	var spare units.Size
	for _, e := range o.all() {
		if !e.OpenBeam {
			continue
		}
		over += diskCost(e.torrent)
		if wanted[e.InfoHash] == 0 {
			idle, spare = append(idle, e), spare+diskCost(e.torrent)
		}
	}
	if over > spare {
		return fmt.Errorf("%s (%s) does not fit the quota of %s", t.Name, units.Size(t.Size), o.config.OpenQuota)
	}
	for ; over > 0; idle = idle[1:] {
		if err := o.withdraw(idle[0].InfoHash); err != nil {
			return err
		}
		over -= diskCost(idle[0].torrent)
	}
	return nil
}
