package main

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"sync"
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

const lineInterval = 2 * time.Second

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
	return fmt.Sprintf("%s: %d%% of %s, sky %s (%s), peers %s (%d connected)", printable(e.Name), 100*e.Held/max(1, e.Bytes),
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

func completion(c client.Config, d *client.Download, took time.Duration) completeEvent {
	t := d.Store().Torrent()
	p := d.Progress()
	var size int64
	for i, f := range t.Files {
		if !c.Storage.Skip.Has(i) {
			size += f.Size
		}
	}
	return completeEvent{
		"complete", t.Name, t.InfoHash.String(), filepath.Join(c.Dir, t.Name), size, p.FromSky, p.FromPeers, seconds(took),
		packets{p.Frames, p.BadPieces}, p.Combinations, p.Haves,
	}
}

func seconds(d time.Duration) float64 { return math.Round(d.Seconds()*100) / 100 }

func (e completeEvent) String() string {
	return fmt.Sprintf("%s is complete: %s in %.1f s, %s from the sky and %s from peers",
		printable(e.Path), units.Size(e.Bytes), e.Seconds, units.Size(e.FromSky), units.Size(e.FromPeers))
}

// display shows the progress of any number of downloads.
type display struct {
	out   *output
	mu    sync.Mutex
	bars  *bars
	users int
	note  func() string // for one more line; may be nil
}

// addBars draws a download's bars, and returns what moves them and what ends them.
func (s *display) addBars(name string, size int64, d *client.Download) (show func(client.Progress), end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.users++
	if s.users == 1 {
		s.bars = newBars(s.out)
	}
	total := s.bars.add(fmt.Sprintf("%.24s", printable(name)), size, func() string { return "of " + units.Size(size).String() })
	sky := s.bars.add("  sky", size, func() string {
		p := d.Progress()
		return reception(p.Hearing, p.Loss)
	})
	peers := s.bars.add("  peers", size, func() string { return fmt.Sprintf("%d connected", d.Progress().Peers) })
	if s.note != nil {
		s.bars.all = append(s.bars.all, s.bars.progress.New(0, mpb.NopStyle(), mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return s.note() }))))
	}
	show = func(p client.Progress) {
		total.SetCurrent(p.Held)
		sky.SetCurrent(p.FromSky)
		peers.SetCurrent(p.FromPeers)
	}
	return show, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.users--
		if s.users == 0 {
			s.bars.close()
		}
	}
}

// follow shows a download's progress with the wanted pieces, and reports whether it completed before ctx ended.
func (s *display) follow(ctx context.Context, t *torrentfile.Torrent, d *client.Download) bool {
	var size int64
	for piece := range d.Store().Wanted().All() {
		size += d.Store().PieceBytes(piece)
	}
	current := func() client.Progress {
		p := d.Progress()
		p.Held = min(p.Held, size)
		return p
	}
	interval := lineInterval
	show := func(p client.Progress) { s.out.emit(progress(t.Name, size, p)) }
	if s.out.interactive() {
		var end func()
		show, end = s.addBars(t.Name, size, d)
		interval = barInterval
		defer func() {
			show(current())
			end()
		}()
	}
	for tick := time.Tick(interval); ; {
		select {
		case <-d.Complete():
			return true
		case <-ctx.Done():
			return false
		case <-tick:
			show(current())
		}
	}
}
