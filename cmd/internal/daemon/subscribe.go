package daemon

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const feedRetry = 5 * time.Second

// HasFeed reports whether a tracker can be subscribed to at an announce URL.
func HasFeed(tracker string) bool { return strings.HasPrefix(tracker, "http") }

// subscribe adds what a tracker publishes under the daemon's tags.
func (d *Daemon) subscribe(tracker string) {
	address, _ := url.Parse(tracker) // the flag has checked it
	for failing := false; d.ctx.Err() == nil; {
		feed, err := d.config.Site.Feed(d.ctx, address)
		if err == nil {
			err = d.takeFeed(address, feed)
		}
		if err != nil && !failing && d.ctx.Err() == nil {
			d.config.Log.Warn("cannot follow what the tracker publishes, and will keep trying", "tracker", address.Host, "error", err)
		}
		failing = err != nil
		chans.Receive(d.ctx, time.After(min(cmp.Or(feed.Interval(), feedRetry), time.Hour)))
	}
}

func (d *Daemon) takeFeed(tracker *url.URL, feed announce.Feed) (err error) {
	d.mu.Lock()
	before := d.state.Subscribed[tracker.Host]
	d.mu.Unlock()
	var now []torrentfile.Hash
	for _, item := range feed.Torrents {
		if !slices.ContainsFunc(item.Tags, d.subscribed) {
			continue
		}
		if !slices.Contains(before, item.InfoHash) {
			link := torrentfile.Magnet{Hashes: []torrentfile.Hash{item.InfoHash}, Name: item.Name, Trackers: []string{tracker.String()}}
			_, _, failure := d.Add(client.Source{Magnet: link, Private: item.Private}, func(r *Record, _ int) error {
				r.Labels = item.Tags
				return nil
			})
			if failure != nil {
				err = failure
				continue
			}
			d.config.Log.Info("added by subscription", "torrent", item.Name)
		}
		now = append(now, item.InfoHash)
	}
	if !slices.ContainsFunc(now, func(hash torrentfile.Hash) bool { return !slices.Contains(before, hash) }) {
		return err
	}
	// What has left the feed is remembered for as long as there is room, as a tracker may be starting.
	now = append(slices.DeleteFunc(slices.Clone(before), func(hash torrentfile.Hash) bool { return slices.Contains(now, hash) }), now...)
	d.mu.Lock()
	d.state.Subscribed[tracker.Host] = now[max(0, len(now)-2*MaxTorrents):]
	d.mu.Unlock()
	return cmp.Or(err, d.saveState())
}

func (d *Daemon) subscribed(tag string) bool {
	return slices.ContainsFunc(d.config.Tags, func(wanted string) bool { return strings.EqualFold(strings.TrimSpace(wanted), tag) })
}
