package rpc

import (
	"encoding/json"
	"slices"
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
		skip := bitfield.Of(len(files), v.Skip...)
		ranks := v.Ranks(len(files))
		return list(files, func(i int, f torrentfile.File) object {
			return object{"wanted": encode(!skip.Has(i)), "priority": encode(ranks[i]), "bytesCompleted": encode(v.meta.HeldIn(f, v.Have))}
		})
	}
	return nil
}
