package main

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	barInterval  = 150 * time.Millisecond
	lineInterval = 2 * time.Second
)

type progressEvent struct {
	Event     string      `json:"event"`
	Name      string      `json:"name"`
	Bytes     int64       `json:"bytes"`
	Held      int64       `json:"held"`
	FromSky   int64       `json:"from_sky"`
	FromPeers int64       `json:"from_peers"`
	Peers     int         `json:"peers"`
	Hearing   bool        `json:"hearing"`
	Loss      float64     `json:"loss"`
	Haves     swarm.Haves `json:"haves"`
}

func progress(name string, size int64, p client.Progress) progressEvent {
	return progressEvent{"progress", name, size, p.Held, p.FromSky, p.FromPeers, p.Peers, p.Hearing, math.Round(p.Loss*1e4) / 1e4, p.Haves}
}

func (e progressEvent) String() string {
	return fmt.Sprintf("%s: %d%% of %s, sky %s (%s), peers %s (%d connected)", printable(e.Name), 100*e.Held/e.Bytes,
		units.Size(e.Bytes), units.Size(e.FromSky), reception(e.Hearing, e.Loss), units.Size(e.FromPeers), e.Peers)
}

func reception(hearing bool, loss float64) string {
	if !hearing {
		return "not heard"
	}
	return fmt.Sprintf("%.1f%% loss", 100*loss)
}

type completeEvent struct {
	Event        string          `json:"event"`
	Name         string          `json:"name"`
	InfoHash     string          `json:"info_hash"`
	Path         string          `json:"path"`
	Bytes        int64           `json:"bytes"`
	FromSky      int64           `json:"from_sky"`
	FromPeers    int64           `json:"from_peers"`
	Seconds      float64         `json:"seconds"`
	Packets      packets         `json:"packets"`
	Combinations exchange.Counts `json:"combinations"`
	Haves        swarm.Haves     `json:"haves"`
}

type packets struct {
	dish.Counts
	BadPieces int `json:"bad_pieces"`
}

func completion(t *torrentfile.Torrent, dir string, p client.Progress, took time.Duration) completeEvent {
	return completeEvent{
		"complete", t.Name, t.InfoHash.String(), filepath.Join(dir, t.Name), t.Size, p.FromSky, p.FromPeers, seconds(took),
		packets{p.Frames, p.BadPieces}, p.Combinations, p.Haves,
	}
}

func seconds(d time.Duration) float64 { return math.Round(d.Seconds()*100) / 100 }

func (e completeEvent) String() string {
	return fmt.Sprintf("%s is complete: %s in %.1f s, %s from the sky and %s from peers",
		printable(e.Path), units.Size(e.Bytes), e.Seconds, units.Size(e.FromSky), units.Size(e.FromPeers))
}

// follow shows a download's progress, and reports whether it completed before ctx ended.
func follow(ctx context.Context, out *output, t *torrentfile.Torrent, d *client.Download) bool {
	interval, show := lineInterval, func(p client.Progress) {
		out.emit(progress(t.Name, t.Size, p))
	}
	if out.interactive() {
		bars := newBars(out)
		total := bars.add("total", t.Size, func() string { return "of " + units.Size(t.Size).String() })
		sky := bars.add("sky", t.Size, func() string { p := d.Progress(); return reception(p.Hearing, p.Loss) })
		peers := bars.add("peers", t.Size, func() string { return fmt.Sprintf("%d connected", d.Progress().Peers) })
		interval, show = barInterval, func(p client.Progress) {
			total.SetCurrent(p.Held)
			sky.SetCurrent(p.FromSky)
			peers.SetCurrent(p.FromPeers)
		}
		defer func() { show(d.Progress()); bars.close() }()
	}
	for tick := time.Tick(interval); ; {
		select {
		case <-d.Complete():
			return true
		case <-ctx.Done():
			return false
		case <-tick:
			show(d.Progress())
		}
	}
}

// bars is a block of progress bars, with the logs scrolling above it.
type bars struct {
	progress *mpb.Progress
	all      []*mpb.Bar
	restore  func()
}

func newBars(out *output) *bars {
	b := &bars{progress: mpb.New(mpb.WithOutput(out.stdout), mpb.WithWidth(40), mpb.WithRefreshRate(barInterval))}
	stderr := out.stderr.swap(b.progress)
	b.restore = func() { out.stderr.swap(stderr) }
	return b
}

func (b *bars) add(label string, size int64, note func() string) *mpb.Bar {
	bar := b.progress.AddBar(size,
		mpb.PrependDecorators(decor.Name(label, decor.WCSyncSpaceR)),
		mpb.AppendDecorators(decor.Any(func(s decor.Statistics) string {
			return fmt.Sprintf("%10s  %s", units.Size(s.Current), note())
		})))
	b.all = append(b.all, bar)
	return bar
}

func (b *bars) close() {
	b.restore()
	for _, bar := range b.all {
		bar.Abort(false)
	}
	b.progress.Wait()
}
