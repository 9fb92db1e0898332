// Package streamnote remembers, in a tracker's state folder, which torrents did not get their usual stream id.
//
// A stream id follows from the info hash. Where another torrent has that id, the tracker takes the next free one, and
// the distance is called the shift. The torrent must keep it, since sites and the torrent's key depend on the id.
// The stored publication has the shift too, for backups and for other trackers. The note is for what is published
// for one run only, and for a program that cannot open the database because a tracker is using it.
package streamnote

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/inputfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const maxNoteSize = 1 << 10

func notePath(state string, hash torrentfile.Hash) string {
	return filepath.Join(state, "streams", hash.String())
}

// Read returns a torrent's shift, which is zero if it has no note.
func Read(state string, hash torrentfile.Hash) (int, error) {
	path := notePath(state, hash)
	text, err := inputfile.Read(path, maxNoteSize)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	shift, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged; remove it, and make the torrent's key again if it has one", path)
	}
	return int(shift), nil
}

// Write notes a torrent's shift.
func Write(state string, hash torrentfile.Hash, shift int) error {
	return atomicfile.Write(notePath(state, hash), fmt.Appendln(nil, shift), 0o644)
}
