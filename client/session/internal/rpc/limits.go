package rpc

import (
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/jsonlimit"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// maxIDs leaves room for a range of ids in which most torrents are gone, which a remote sends one by one.
const maxIDs = 10 * engine.MaxTorrents

// requestLimits bound a request. Any argument that they do not name gets the usual limits.
func requestLimits() jsonlimit.Limits {
	return jsonlimit.Limits{
		Keys:   256,
		Items:  1024,
		Length: 64 << 10,
		ItemsOf: map[string]int{
			"ids":             maxIDs,
			"files-wanted":    torrentfile.MaxFiles,
			"files-unwanted":  torrentfile.MaxFiles,
			"priority-high":   torrentfile.MaxFiles,
			"priority-normal": torrentfile.MaxFiles,
			"priority-low":    torrentfile.MaxFiles,
		},
		LengthOf: map[string]int{"metainfo": maxRequest},
	}
}
