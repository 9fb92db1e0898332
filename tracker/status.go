package tracker

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	sampleInterval = time.Second
	historyLength  = 600
	mapCells       = 256
)

// sample adds to the beam's history once a second.
func (b *broadcaster) sample(now time.Time) {
	elapsed := now.Sub(b.sampled)
	if elapsed < sampleInterval {
		return
	}
	stats := b.Uplink.Stats()
	sent := stats.Payload + stats.Control
	s := b.now()
	s.Load = math.Round(1000*min(1, b.planner.Rate.Time(max(0, sent-b.sent)).Seconds()/elapsed.Seconds())) / 1000
	b.history = append(b.history[max(0, len(b.history)+1-historyLength):], s)
	b.sampled = now
	b.sent = sent
}

func (b *broadcaster) now() (s api.Sample) {
	if n := len(b.history); n > 0 {
		s.Load = b.history[n-1].Load
	}
	if !b.MetadataOnly {
		s.Threshold, s.Backlog = b.planner.Level(), b.planner.Backlog().Round(100*time.Millisecond).Seconds()
	}
	return s
}

// Status describes the tracker, with at most so many of each torrent's sites.
func (t *Tracker) Status(sites int) api.Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	status := api.Status{
		Time: now, Key: keytext.Public(t.key), Swarms: len(t.swarms), Peers: t.peers - t.twins, Announces: t.announces, Reports: t.reports, Saved: t.saved,
		Beams: []api.Beam{}, Torrents: []api.Torrent{},
	}
	for _, b := range t.beams {
		stats := b.Uplink.Stats()
		beam := api.Beam{
			Name: b.Name, Group: b.Group.String(), Rate: int64(b.planner.Rate), Footprint: append([]string{}, b.Footprint...),
			Up: !stats.Down, Remote: b.Remote, Station: stats.Station, Elsewhere: stats.Elsewhere, Auto: b.Auto, Payload: stats.Payload, Control: stats.Control,
			Queued: stats.Backlog.Seconds(), Sample: b.now(), History: append([]api.Sample{}, b.history...),
		}
		if !b.FindRate {
			beam.Ceiling = int64(b.Rate)
		}
		for _, s := range b.order {
			beam.Dishes += s.plan.Dishes()
		}
		status.Beams = append(status.Beams, beam)
	}
	for _, s := range t.published {
		status.Torrents = append(status.Torrents, t.describeTorrent(now, s, sites))
	}
	return status
}

// Describe returns what can be said of a torrent without its swarm or its data.
func (t *Tracker) Describe(torrent *torrentfile.Torrent, terms api.Terms) api.Torrent {
	return api.Torrent{
		ID: fmt.Sprintf("%08x", uint32(t.fleetKey.Stream(torrent.InfoHash))), InfoHash: torrent.InfoHash.String(),
		Name:  torrentfile.AsText(torrent.Name),
		Bytes: torrent.Size, Pieces: torrent.NumPieces(), Private: torrent.Private, Terms: terms,
		Streams: []api.Stream{}, Counts: api.Counts{}, Sites: []api.Site{},
	}
}

func (t *Tracker) describeTorrent(now time.Time, s *swarm, sites int) api.Torrent {
	pub := s.publication
	d := t.Describe(pub.Torrent, pub.Terms)
	d.Held = pub.Source.Held()
	d.Air = pub.air
	d.Saved = pub.saved
	for _, stream := range pub.streams {
		m := stream.plan.Map(mapCells)
		described := api.Stream{Beam: stream.beam.Name, Dishes: stream.plan.Dishes(), Lack: m.Lack, OnAir: m.OnAir, Missing: m.Missing}
		if !stream.beam.MetadataOnly {
			described.Threshold, described.Sending, described.Carousel, described.Laps =
				stream.plan.Threshold(), stream.plan.Sending(now), stream.carousel(), stream.plan.Laps()
		}
		d.Streams = append(d.Streams, described)
	}
	// No more of each state are described than could be shown.
	for i := range s.peers {
		p := &s.peers[i]
		site := pub.sites[p.ID]
		if site == nil {
			continue
		}
		state := site.state(now, p)
		d.Counts[state]++
		if d.Counts[state] <= sites {
			d.Sites = append(d.Sites, t.describe(now, p, site))
		}
	}
	for _, site := range pub.departed {
		d.Counts[site.State]++
		if d.Counts[site.State] <= sites {
			d.Sites = append(d.Sites, site)
		}
	}
	order := api.States()
	slices.SortFunc(d.Sites, func(x, y api.Site) int {
		return cmp.Or(slices.Index(order, x.State)-slices.Index(order, y.State), cmp.Compare(x.Location, y.Location), cmp.Compare(x.Address, y.Address))
	})
	d.Sites = d.Sites[:min(len(d.Sites), sites)]
	return d
}
