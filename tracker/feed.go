package tracker

import (
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// feedsPerInterval is how many times a subscriber asks for the feed in each announce interval.
const feedsPerInterval = 12

// Feed returns the publications that have tags, for sites that subscribe to them. A private torrent is listed only if
// the tracker demands passkeys, because its hash is enough to download it.
func (t *Tracker) Feed(from netip.Addr, passkey string) (announce.Feed, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	feed := announce.Feed{
		Seconds:  max(1, int(t.config.Interval.Seconds())/feedsPerInterval),
		Torrents: []announce.FeedItem{},
	}
	if _, err := t.admitLocked(time.Now(), from, passkey); err != nil {
		return feed, err
	}

	for _, s := range t.published {
		pub := s.publication
		secret := pub.Torrent.Private && !t.config.Private
		if len(pub.Terms.Tags) == 0 || secret {
			continue
		}
		feed.Torrents = append(feed.Torrents, announce.FeedItem{
			InfoHash: pub.Torrent.InfoHash,
			Name:     torrentfile.AsText(pub.Torrent.Name),
			Size:     pub.Torrent.Size,
			Tags:     pub.Terms.Tags,
			Private:  pub.Torrent.Private,
		})
	}
	return feed, nil
}
