package origin

import (
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Status describes the tracker and every publication, with at most so many of each one's sites.
func (o *Origin) Status(sites int) api.Status {
	status := o.tracker.Status(sites)
	entries := o.all()
	running := map[string]api.Torrent{}
	for _, t := range status.Torrents {
		running[t.InfoHash] = t
	}
	status.AnnounceURL = o.config.AnnounceURL()
	status.Torrents = []api.Torrent{}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, e := range entries {
		t, ok := running[e.InfoHash.String()]
		if !ok {
			t = o.tracker.Describe(e.torrent, e.Terms)
		}
		t.Dir = torrentfile.AsText(e.Dir)
		t.OpenBeam = e.OpenBeam
		t.Exclude = e.Exclude
		t.Warnings = e.warnings
		if e.problem != nil {
			t.Problem = e.problem.Error()
		}
		switch {
		case e.failed:
			t.Supply = api.Failed
		case e.problem != nil || ok && e.dir != "" && t.Held < t.Bytes:
			t.Supply = api.Changed
		case !ok:
			t.Supply = api.Checking
		case t.Held < t.Bytes:
			t.Supply = api.Fetching
		default:
			t.Supply = api.Ready
		}
		status.Torrents = append(status.Torrents, t)
	}
	o.distinguish(status.Torrents)
	return status
}

// Metainfo returns a publication's name, and a .torrent for it that names this tracker.
func (o *Origin) Metainfo(hash torrentfile.Hash) (name string, data []byte, err error) {
	e := o.find(hash)
	if e == nil {
		return "", nil, api.NotPublished(hash)
	}
	return torrentfile.AsText(e.torrent.Name), e.torrent.Metainfo(o.config.AnnounceURL()), nil
}
