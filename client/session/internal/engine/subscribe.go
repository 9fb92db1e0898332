package engine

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

const (
	maxFeedInterval = time.Hour
	// maxSubscribed is how many of one tracker's torrents are remembered as added.
	maxSubscribed = 2 * MaxTorrents
)

// HasFeed reports whether a tracker can be subscribed to at an announce URL.
func HasFeed(tracker string) bool { return strings.HasPrefix(tracker, "http") }

// subscribe keeps adding what a tracker publishes under the engine's tags.
func (e *Engine) subscribe(tracker string) {
	address, _ := url.Parse(tracker) // package session has checked it
	failing := false
	for e.ctx.Err() == nil {
		feed, err := e.config.Site.Feed(e.ctx, address)
		if err == nil {
			err = e.addFromFeed(address, feed)
		}
		if err != nil && !failing && e.ctx.Err() == nil {
			e.config.Site.Log.Warn("cannot follow what the tracker publishes, and will keep trying",
				"tracker", address.Host, "error", err)
		}
		failing = err != nil

		interval := min(cmp.Or(feed.Interval(), e.config.timing.feed), maxFeedInterval)
		chans.Receive(e.ctx, time.After(interval))
	}
}

// addFromFeed adds the torrents of a feed that have a wanted tag, and have never been added.
func (e *Engine) addFromFeed(tracker *url.URL, feed announce.Feed) error {
	e.mu.Lock()
	known := e.state.Subscribed[tracker.Host]
	e.mu.Unlock()

	var listed []torrentfile.Hash
	var failure error
	anyAdded := false
	for _, item := range feed.Torrents {
		if !slices.ContainsFunc(item.Tags, e.wantsTag) {
			continue
		}
		if !slices.Contains(known, item.InfoHash) {
			if err := e.addFeedItem(tracker, item); err != nil {
				failure = err
				continue
			}
			anyAdded = true
		}
		listed = append(listed, item.InfoHash)
	}
	if !anyAdded {
		return failure
	}

	// What has left the feed is remembered while there is room, since the tracker may only be starting.
	known = append(without(known, listed), listed...)
	e.mu.Lock()
	e.state.Subscribed[tracker.Host] = known[max(0, len(known)-maxSubscribed):]
	e.mu.Unlock()
	err := e.saveState()
	return cmp.Or(failure, err)
}

func (e *Engine) addFeedItem(tracker *url.URL, item announce.FeedItem) error {
	link := torrentfile.Magnet{
		Hashes:   []torrentfile.Hash{item.InfoHash},
		Name:     item.Name,
		Trackers: []string{tracker.String()},
	}
	_, _, err := e.Add(client.Source{Magnet: link, Private: item.Private}, func(r *Record, _ int) error {
		r.Labels = item.Tags
		return nil
	})
	if err != nil {
		return err
	}
	e.config.Site.Log.Info("added by subscription", "torrent", item.Name)
	return nil
}

func (e *Engine) wantsTag(tag string) bool {
	return slices.ContainsFunc(e.config.Tags, func(wanted string) bool {
		return strings.EqualFold(strings.TrimSpace(wanted), tag)
	})
}
