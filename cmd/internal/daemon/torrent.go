package daemon

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Choice is what is fetched, and from where. A change of it starts the download again.
type Choice struct {
	Skip     []int      `json:"skip,omitempty"` // files, by number
	High     []int      `json:"high,omitempty"`
	Low      []int      `json:"low,omitempty"`
	Trackers [][]string `json:"trackers"`
}

// Ranks returns the rank of each of so many files.
func (c Choice) Ranks(files int) []client.Rank {
	ranks := make([]client.Rank, files)
	for rank, files := range map[client.Rank][]int{client.High: c.High, client.Low: c.Low} {
		for _, i := range files {
			ranks[i] = rank
		}
	}
	return ranks
}

// Record is what is stored of a torrent, beside its metainfo.
type Record struct {
	Version int                `json:"version"`
	Link    torrentfile.Magnet `json:"link"` // its hashes, and until the metainfo has come all that is known
	Private bool               `json:"private,omitempty"`
	Dir     string             `json:"dir"`
	Place   int                `json:"place"` // which orders the queue

	Paused    bool `json:"paused,omitempty"`
	Forced    bool `json:"forced,omitempty"`    // past the queue
	Finished  bool `json:"finished,omitempty"`  // it has seeded enough
	Delivered bool `json:"delivered,omitempty"` // the hook has run

	Added     time.Time `json:"added"`
	Completed time.Time `json:"completed,omitzero"`
	Active    time.Time `json:"active,omitzero"`
	Edited    time.Time `json:"edited,omitzero"` // its metainfo came, or its folder or trackers changed

	Uploaded    int64   `json:"uploaded"`
	FromSky     int64   `json:"from_sky"`
	FromPeers   int64   `json:"from_peers"`
	Downloading float64 `json:"seconds_downloading"`
	Seeding     float64 `json:"seconds_seeding"`
	Pieces      []byte  `json:"pieces,omitempty"` // that were held, as a set
	Done        bool    `json:"done,omitempty"`   // the wanted files have their final names

	Options `json:"options"`
	Choice  `json:"choice"`
}

// torrent is one of the daemon's, whose lock guards all that changes.
type torrent struct {
	Record
	id     int
	key    torrentfile.Hash // that names its files in the state folder
	source client.Source
	limits swarm.Limits
	busy   sync.Mutex // is held by an operation that needs it stopped; taken before the daemon's lock

	run           *run
	stored        *torrentfile.Torrent // under its names on disk; nil until it has been opened there
	held          int                  // by so many such operations
	gone          bool
	unsaved       bool
	changed       time.Time
	retry         time.Time
	err           error
	verifying     *atomic.Int64 // the bytes hashed so far
	stopVerifying func()
	have          bitfield.Bitfield
	size, left    int64 // of the wanted files
}

// measure follows a change of the pieces that are held, or of the files that are wanted.
func (t *torrent) measure(have bitfield.Bitfield) {
	meta := t.source.Torrent
	t.have = have
	t.size = 0
	t.left = 0
	if meta == nil {
		return
	}
	skip := t.skipped()
	for i, f := range meta.Files {
		if !skip.Has(i) {
			t.size, t.left = t.size+f.Size, t.left+f.Size-meta.HeldIn(f, have)
		}
	}
	t.Done = t.Done && t.left == 0
}

func (t *torrent) skipped() bitfield.Bitfield {
	return bitfield.Of(len(t.source.Torrent.Files), t.Skip...)
}

func (t *torrent) ratio() float64 {
	return float64(t.Uploaded) / float64(max(1, t.size-t.left))
}

// altered returns the record as a change would leave it.
func (t *torrent) altered(change Change) (Record, error) {
	r := t.Record
	files := 0
	if t.source.Torrent != nil {
		files = len(t.source.Torrent.Files)
	}
	r.Labels = slices.Clone(r.Labels)
	if err := change(&r, files); err != nil {
		return r, err
	}
	r.Dir = filepath.Clean(r.Dir)
	return r, r.check(files)
}

func (r Record) check(files int) error {
	if all := slices.Concat(r.Skip, r.High, r.Low); len(all) > 0 && (slices.Min(all) < 0 || slices.Max(all) >= files) {
		return fmt.Errorf("a file's number is out of range: the torrent has %d", files)
	}
	return errors.Join(r.Options.check(), checkDir(r.Dir))
}

// describe takes the metainfo of a torrent that was added by a link.
func (t *torrent) describe(meta *torrentfile.Torrent) {
	if chosen, err := meta.SelectOnly(t.Link.Only); err == nil {
		t.Skip = slices.Collect(bitfield.Full(len(meta.Files)).Without(chosen))
	}
	t.source.Torrent, t.Link.Hashes, t.Link.Only, t.unsaved = meta, meta.SwarmHashes(), "", true
	t.Edited = time.Now()
	t.changed = time.Now()
	t.measure(t.have)
}
