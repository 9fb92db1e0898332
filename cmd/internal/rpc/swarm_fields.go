package rpc

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
)

func (v view) peers(name string) json.RawMessage {
	count := func(is func(daemon.Peer) bool) json.RawMessage {
		return encode(len(v.Peers) - len(slices.DeleteFunc(slices.Clone(v.Peers), is)))
	}
	switch name {
	case "peersConnected":
		return encode(v.Progress.Peers)
	case "maxConnectedPeers":
		return encode(peerLimit)
	case "peersGettingFromUs":
		return count(func(p daemon.Peer) bool { return p.UpRate > 0 })
	case "peersSendingToUs":
		return count(func(p daemon.Peer) bool { return p.DownRate > 0 })
	case "webseedsSendingToUs":
		return encode(v.Progress.WebSeeds)
	case "availability":
		counts := make([]int32, v.meta.NumPieces())
		copy(counts, v.holders(v.ID))
		for piece := range counts {
			if v.Have.Has(piece) {
				counts[piece] = heldHere
			}
		}
		return encode(counts)
	case "desiredAvailable": // at least, going by the peer that has most
		most := 0
		for _, p := range v.Peers {
			most = max(most, p.Pieces)
		}
		return encode(max(0, v.Left-int64(v.meta.NumPieces()-most)*v.meta.PieceLength))
	case "peers":
		return list(v.Peers, func(_ int, p daemon.Peer) object {
			var flags []byte
			for i, on := range []bool{p.DownRate > 0, p.UpRate > 0, p.Encrypted, p.Incoming, p.UTP} {
				if on {
					flags = append(flags, "DUEIT"[i])
				}
			}
			return object{
				"address": encode(p.Addr.Addr()), "port": encode(p.Addr.Port()), "clientName": encode(p.Client), "flagStr": encode(string(flags)),
				"progress": encode(share(int64(p.Pieces), int64(v.meta.NumPieces()))), "rateToClient": encode(p.DownRate), "rateToPeer": encode(p.UpRate),
				"isEncrypted": encode(p.Encrypted), "isIncoming": encode(p.Incoming), "isUTP": encode(p.UTP),
				"isDownloadingFrom": encode(p.DownRate > 0), "isUploadingTo": encode(p.UpRate > 0),
			}
		})
	}
	return nil
}

func (v view) trackers(name string) json.RawMessage {
	switch name {
	case "trackerList":
		var tiers []string
		for _, tier := range v.Trackers {
			tiers = append(tiers, strings.Join(tier, "\n"))
		}
		return encode(strings.Join(tiers, "\n\n"))
	case "trackers", "trackerStats":
		return list(slices.Concat(v.Trackers...), func(id int, address string) object {
			tier := slices.IndexFunc(v.Trackers, func(tier []string) bool { return slices.Contains(tier, address) })
			u, _ := url.Parse(address)
			u = cmp.Or(u, new(url.URL))
			o := object{"id": encode(id), "tier": encode(tier), "announce": encode(address), "scrape": encode(""), "sitename": encode(u.Hostname())}
			if name == "trackerStats" {
				o["host"] = encode(u.Scheme + "://" + u.Host)
				maps.Copy(o, v.trackerStats(address))
			}
			return o
		})
	}
	return nil
}

// trackerStats has the counts of the last announce. No scrape is ever made.
func (v view) trackerStats(address string) object {
	state := client.TrackerState{Seeds: unknown, Leechers: unknown}
	result := ""
	i := slices.IndexFunc(v.Tiers, func(t client.TrackerState) bool { return client.SameTracker(t.URL, address) })
	if i >= 0 {
		state = v.Tiers[i]
		result = "Success"
		if state.Err != nil {
			result = state.Err.Error()
		}
	}
	o := object{
		"hasAnnounced": encode(i >= 0), "announceState": encode(min(1, i+1)), "lastAnnounceResult": encode(result),
		"lastAnnounceSucceeded": encode(i >= 0 && state.Err == nil), "lastAnnouncePeerCount": encode(state.Peers),
		"lastAnnounceTime": encode(epoch(state.Last)), "lastAnnounceStartTime": encode(epoch(state.Last)), "nextAnnounceTime": encode(epoch(state.Next)),
		"seederCount": encode(state.Seeds), "leecherCount": encode(state.Leechers), "downloadCount": encode(unknown), "lastScrapeResult": encode(""),
	}
	for _, key := range []string{"isBackup", "hasScraped", "lastScrapeSucceeded", "lastScrapeTimedOut", "lastAnnounceTimedOut"} {
		o[key] = encode(false)
	}
	for _, key := range []string{"lastScrapeTime", "lastScrapeStartTime", "nextScrapeTime", "scrapeState"} {
		o[key] = encode(0)
	}
	return o
}
