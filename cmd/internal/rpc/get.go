package rpc

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Transmission's numbers for errors, and for what is not known.
const (
	trackerError = 2
	localError   = 3
	unknown      = -1
	heldHere     = -1 // in place of a piece's availability
)

// get leaves out the fields that it does not know, as Transmission does.
func (s *server) get(args object) (object, error) {
	var asked struct {
		Fields []string
		Format string
	}
	if err := read(args, &asked); err != nil || len(asked.Fields) == 0 {
		return nil, cmp.Or(err, errors.New("no fields specified"))
	}
	torrents, err := s.choose(idsOf(args))
	if err != nil {
		return nil, err
	}
	slices.SortFunc(torrents, func(a, b daemon.Status) int { return a.ID - b.ID })
	known := s.fields(daemon.Status{Source: client.Source{Magnet: torrentfile.Magnet{Hashes: make([]torrentfile.Hash, 1)}}}, asked.Fields)
	names, rows := slices.Sorted(maps.Keys(known)), []json.RawMessage{}
	if asked.Format == "table" {
		rows = append(rows, encode(names))
	}
	for _, t := range torrents {
		fields := s.fields(t, names)
		if asked.Format != "table" {
			rows = append(rows, encode(fields))
			continue
		}
		row := make([]json.RawMessage, len(names))
		for i, name := range names {
			row[i] = fields[name]
		}
		rows = append(rows, encode(row))
	}
	result := object{"torrents": encode(rows)}
	if string(idsOf(args)) == recentlyActive {
		result["removed"] = encode(s.Daemon.Removed(time.Now().Add(-recentTime)))
	}
	return result, nil
}

func (s *server) fields(t daemon.Status, names []string) object {
	v := view{Status: t, meta: cmp.Or(t.Source.Torrent, &torrentfile.Torrent{PieceLength: 1}), metainfo: s.Daemon.MetainfoPath(t), holders: s.Daemon.Holders}
	settings, fields := objectOf(t.Options), object{}
	maps.Copy(settings, torrentFacts())
	for _, name := range names {
		for _, from := range []func(string) json.RawMessage{v.identity, v.progress, v.history, v.files, v.peers, v.trackers} {
			if value := from(name); value != nil {
				fields[name] = value
			}
		}
		if value, ok := settings[name]; ok {
			fields[name] = value
		}
	}
	return fields
}

// view answers for one torrent. Each of its methods returns nil for a field that is another's.
type view struct {
	daemon.Status
	meta     *torrentfile.Torrent // empty until it has come
	metainfo string
	holders  func(id int) []int32 // too costly to have in every status
}

func (v view) identity(name string) json.RawMessage {
	switch name {
	case "id":
		return encode(v.ID)
	case "name":
		return encode(v.Source.Name())
	case "hashString":
		return encode(v.Key)
	case "downloadDir":
		return encode(v.Dir)
	case "torrentFile":
		return encode(v.metainfo)
	case "totalSize":
		return encode(v.meta.Size)
	case "pieceCount":
		return encode(v.meta.NumPieces())
	case "pieceSize":
		return encode(v.meta.PieceLength * min(v.meta.Size, 1))
	case "isPrivate":
		return encode(v.meta.Private)
	case "comment", "creator":
		return encode("")
	case "webseeds":
		return encode(append([]string{}, v.meta.WebSeeds...))
	case "magnetLink":
		if v.Source.Torrent == nil {
			link := v.Source.Magnet
			link.Trackers = slices.Concat(v.Trackers...)
			return encode(link.Link())
		}
		meta := *v.meta
		meta.Trackers = v.Trackers
		return encode(meta.Magnet())
	}
	return nil
}

func share(part, whole int64) float64 { return float64(part) / float64(max(1, whole)) }

func (v view) held() (bytes int64) {
	for _, f := range v.meta.Files {
		bytes += v.meta.HeldIn(f, v.Have)
	}
	return bytes
}

func (v view) progress(name string) json.RawMessage {
	switch name {
	case "status":
		return encode(v.Stage)
	case "queuePosition":
		return encode(v.Position)
	case "error", "errorString":
		code, text := v.problem()
		return map[string]json.RawMessage{"error": encode(code), "errorString": encode(text)}[name]
	case "isFinished":
		return encode(v.Finished)
	case "isStalled":
		return encode(v.Stage == daemon.Downloading && min(time.Since(v.Active), time.Since(v.Changed)) > 30*time.Minute)
	case "sizeWhenDone":
		return encode(v.Size)
	case "leftUntilDone":
		return encode(v.Left)
	case "haveValid":
		return encode(v.held())
	case "percentDone":
		return encode(share(v.Size-v.Left, v.Size))
	case "percentComplete":
		return encode(share(v.held(), v.meta.Size))
	case "metadataPercentComplete":
		return encode(min(v.meta.Size, 1))
	case "recheckProgress":
		return encode(share(v.Verified, v.meta.Size))
	case "pieces":
		return encode(bitfield.FromBytes(v.meta.NumPieces(), v.Have.Bytes()).Bytes())
	case "rateDownload":
		return encode(v.DownRate)
	case "rateUpload":
		return encode(v.UpRate)
	case "eta":
		if v.Stage != daemon.Downloading || v.DownRate == 0 {
			return encode(unknown)
		}
		return encode(v.Left / v.DownRate)
	case "etaIdle", "manualAnnounceTime":
		return encode(unknown)
	}
	return nil
}

// problem tells of trackers only where all fail, and the download has no other source.
func (v view) problem() (code int, text string) {
	if v.Err != nil {
		return localError, v.Err.Error()
	}
	if len(v.Tiers) > 0 && v.Stage == daemon.Downloading && v.Progress.Peers == 0 && v.DownRate == 0 &&
		!slices.ContainsFunc(v.Tiers, func(t client.TrackerState) bool { return t.Err == nil }) {
		return trackerError, v.Tiers[0].Err.Error()
	}
	return 0, ""
}

func epoch(t time.Time) int64 { return max(0, t.Unix()) }

func (v view) history(name string) json.RawMessage {
	switch name {
	case "addedDate":
		return encode(epoch(v.Added))
	case "startDate":
		return encode(epoch(v.Started))
	case "doneDate":
		return encode(epoch(v.Completed))
	case "activityDate":
		return encode(epoch(v.Active))
	case "secondsDownloading":
		return encode(int64(v.Downloading))
	case "secondsSeeding":
		return encode(int64(v.Seeding))
	case "downloadedEver":
		return encode(v.FromSky + v.FromPeers)
	case "skyEver":
		return encode(v.FromSky)
	case "uploadedEver":
		return encode(v.Uploaded)
	case "uploadRatio":
		return encode(v.Shared)
	case "corruptEver":
		return encode(int64(v.Progress.BadPieces) * v.meta.PieceLength)
	case "editDate":
		return encode(epoch(v.Edited))
	case "haveUnchecked", "dateCreated":
		return encode(0)
	}
	return nil
}

func list[T, U any](from []T, convert func(int, T) U) json.RawMessage {
	to := make([]U, len(from))
	for i, item := range from {
		to[i] = convert(i, item)
	}
	return encode(to)
}

func (v view) files(name string) json.RawMessage {
	files := v.meta.Files
	switch name {
	case "file-count", "fileCount":
		return encode(len(files))
	case "files":
		return list(files, func(_ int, f torrentfile.File) object {
			return object{"name": encode(f.Path), "length": encode(f.Size), "bytesCompleted": encode(v.meta.HeldIn(f, v.Have))}
		})
	case "priorities":
		return encode(v.Ranks(len(files)))
	case "wanted":
		skip := bitfield.Of(len(files), v.Skip...)
		return list(files, func(i int, _ torrentfile.File) int { return 1 - skip.CountIn(i, i+1) })
	case "fileStats":
		skip, ranks := bitfield.Of(len(files), v.Skip...), v.Ranks(len(files))
		return list(files, func(i int, f torrentfile.File) object {
			return object{"wanted": encode(!skip.Has(i)), "priority": encode(ranks[i]), "bytesCompleted": encode(v.meta.HeldIn(f, v.Have))}
		})
	}
	return nil
}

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
	state, result := client.TrackerState{Seeds: unknown, Leechers: unknown}, ""
	i := slices.IndexFunc(v.Tiers, func(t client.TrackerState) bool { return client.SameTracker(t.URL, address) })
	if i >= 0 {
		if state, result = v.Tiers[i], "Success"; state.Err != nil {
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
