package rpc

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
)

func (v view) peers(name string) json.RawMessage {
	count := func(matches func(engine.Peer) bool) json.RawMessage {
		n := 0
		for _, p := range v.Peers {
			if matches(p) {
				n++
			}
		}
		return encode(n)
	}

	switch name {
	case "peersConnected":
		return encode(v.Progress.Peers)
	case "maxConnectedPeers":
		return encode(peerLimit)
	case "peersGettingFromUs":
		return count(func(p engine.Peer) bool { return p.UpRate > 0 })
	case "peersSendingToUs":
		return count(func(p engine.Peer) bool { return p.DownRate > 0 })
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
	case "desiredAvailable": // a lower bound, from the peer that has the most pieces
		most := 0
		for _, p := range v.Peers {
			most = max(most, p.Pieces)
		}
		return encode(max(0, v.Left-int64(v.meta.NumPieces()-most)*v.meta.PieceLength))
	case "peers":
		return list(v.Peers, v.peer)
	}
	return nil
}

func (v view) peer(_ int, p engine.Peer) object {
	var flags []byte
	for i, on := range []bool{p.DownRate > 0, p.UpRate > 0, p.Encrypted, p.Incoming, p.UTP} {
		if on {
			flags = append(flags, "DUEIT"[i]) // Transmission's letters for those
		}
	}
	return object{
		"address":           encode(p.Addr.Addr()),
		"port":              encode(p.Addr.Port()),
		"clientName":        encode(p.Client),
		"flagStr":           encode(string(flags)),
		"progress":          encode(share(int64(p.Pieces), int64(v.meta.NumPieces()))),
		"rateToClient":      encode(p.DownRate),
		"rateToPeer":        encode(p.UpRate),
		"isEncrypted":       encode(p.Encrypted),
		"isIncoming":        encode(p.Incoming),
		"isUTP":             encode(p.UTP),
		"isDownloadingFrom": encode(p.DownRate > 0),
		"isUploadingTo":     encode(p.UpRate > 0),
	}
}

func (v view) trackers(name string) json.RawMessage {
	switch name {
	case "trackerList":
		var tiers []string
		for _, tier := range v.Trackers {
			tiers = append(tiers, strings.Join(tier, "\n"))
		}
		return encode(strings.Join(tiers, "\n\n"))
	case "trackers":
		return list(slices.Concat(v.Trackers...), v.tracker)
	case "trackerStats":
		return list(slices.Concat(v.Trackers...), v.trackerStats)
	}
	return nil
}

// trackerURL returns an empty URL for an address that cannot be parsed, as a .torrent may have.
func trackerURL(address string) *url.URL {
	u, err := url.Parse(address)
	if err != nil {
		return new(url.URL)
	}
	return u
}

func (v view) tracker(id int, address string) object {
	tier := slices.IndexFunc(v.Trackers, func(tier []string) bool { return slices.Contains(tier, address) })
	return object{
		"id":       encode(id),
		"tier":     encode(tier),
		"announce": encode(address),
		"scrape":   encode(""),
		"sitename": encode(trackerURL(address).Hostname()),
	}
}

// trackerStats adds the outcome of the last announce to a tracker's fields. No scrape is ever made.
func (v view) trackerStats(id int, address string) object {
	state := client.TrackerState{Seeds: unknown, Leechers: unknown}
	result := ""
	i := slices.IndexFunc(v.Tiers, func(t client.TrackerState) bool { return client.SameTracker(t.URL, address) })
	announced := i >= 0
	announceState := 0 // inactive
	if announced {
		announceState = 1 // waiting for the next one
		state = v.Tiers[i]
		result = "Success"
		if state.Err != nil {
			result = v.errorText(state.Err)
		}
	}

	u := trackerURL(address)
	o := object{
		"host":                  encode(u.Scheme + "://" + u.Host),
		"hasAnnounced":          encode(announced),
		"announceState":         encode(announceState),
		"lastAnnounceResult":    encode(result),
		"lastAnnounceSucceeded": encode(announced && state.Err == nil),
		"lastAnnouncePeerCount": encode(state.Peers),
		"lastAnnounceTime":      encode(epoch(state.Last)),
		"lastAnnounceStartTime": encode(epoch(state.Last)),
		"nextAnnounceTime":      encode(epoch(state.Next)),
		"seederCount":           encode(state.Seeds),
		"leecherCount":          encode(state.Leechers),
		"downloadCount":         encode(unknown),
		"lastScrapeResult":      encode(""),
	}
	o.fill(encode(false), "isBackup", "hasScraped", "lastScrapeSucceeded", "lastScrapeTimedOut", "lastAnnounceTimedOut")
	o.fill(encode(0), "lastScrapeTime", "lastScrapeStartTime", "nextScrapeTime", "scrapeState")
	maps.Copy(o, v.tracker(id, address))
	return o
}
