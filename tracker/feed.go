package tracker

import (
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Subscribers ask so many times in each announce interval.
const feedsPerInterval = 12

// Feed returns the publications that have tags. A private one's hash is as good as
// its .torrent, so it is listed only where the caller must have a passkey.
func (t *Tracker) Feed(from netip.Addr, passkey string) (announce.Feed, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	feed := announce.Feed{Seconds: max(1, int(t.config.Interval.Seconds())/feedsPerInterval), Torrents: []announce.FeedItem{}}
	if _, err := t.admit(time.Now(), from, passkey); err != nil {
		return feed, err
	}
	for _, s := range t.published {
		if p := s.publication; len(p.Terms.Tags) > 0 && (t.config.Private || !p.Torrent.Private) {
			feed.Torrents = append(feed.Torrents, announce.FeedItem{
				InfoHash: p.Torrent.InfoHash, Name: torrentfile.AsText(p.Torrent.Name),
				Size: p.Torrent.Size, Tags: p.Terms.Tags, Private: p.Torrent.Private,
			})
		}
	}
	return feed, nil
}
