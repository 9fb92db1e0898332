// Package stream serves a torrent's files over HTTP while they are fetched, and
// steers the download by what players read. It imports the client and the leaves.
package stream

import (
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// The ground is given minQueue bytes to bring, and what it brings in queueTime.
	minQueue  = 256 << 10
	queueTime = 1500 * time.Millisecond
)

// Config describes a viewer.
type Config struct {
	Torrent *torrentfile.Torrent
	Skip    bitfield.Bitfield // the files that are not fetched
	Policy  playback.Policy
	Rate    units.Rate    // at which a file plays; zero to go by what it says of its length
	Window  time.Duration // of a layered video; zero for the usual
	Log     *slog.Logger
}

// course is one request's way through the torrent. The viewer's lock guards it.
type course interface {
	// advance lets time pass.
	advance(elapsed time.Duration, have bitfield.Bitfield)
	// plan returns the pieces that are needed at once, and what returns up to n more.
	plan(o outlook) (urgent []int, more func(n int) []int)
	// wants reports whether a piece that it has named is still of use.
	wants(piece int) bool
	status(have bitfield.Bitfield) (Status, announce.Viewing)
}

// Viewer is safe for concurrent use.
type Viewer struct {
	Config
	video    *torrentfile.Video // nil unless it is layered
	main     int                // the largest file
	download *client.Download

	mu      sync.Mutex
	courses []course // the latest last
	resting course   // what is followed while no player is connected
	queue   []int
	rates   map[int]float64 // by file, where known
	random  *rand.Rand
	ticked  time.Time
	past    Status // the stalls of requests that have ended
}

// New returns a viewer. Its Guide must be given to the download, and that to Attach before it runs.
func New(c Config) (*Viewer, error) {
	v := &Viewer{Config: c, main: -1, rates: map[int]float64{}, random: rand.New(rand.NewPCG(rand.Uint64(), 0))}
	v.Window = cmp.Or(c.Window, playback.Window)
	for i, f := range c.Torrent.Files {
		if !c.Skip.Has(i) && (v.main < 0 || f.Size > c.Torrent.Files[v.main].Size) {
			v.main = i
		}
	}
	if v.main < 0 {
		return nil, errors.New("none of the torrent's files is chosen")
	}
	var err error
	v.video, err = layersOf(c)
	if err != nil {
		return nil, err
	}
	v.resting = v.newReader(v.main, 0)
	return v, nil
}

// Attach gives the viewer its download.
func (v *Viewer) Attach(d *client.Download) { v.download = d }

// follow steers by a course until the function that it returns is called.
func (v *Viewer) follow(c course) (release func()) {
	v.change(func() { v.courses = append(v.courses, c) })
	return func() {
		v.change(func() {
			v.courses = slices.DeleteFunc(v.courses, func(other course) bool { return other == c })
			s, _ := c.status(bitfield.Bitfield{})
			v.past.Stalls += s.Stalls
			v.past.Stalled += s.Stalled
			// The player is likely to come back here.
			if r, ok := c.(*reader); ok {
				v.resting = v.newReader(r.file, r.offset)
			}
		})
	}
}

// change alters the courses, and drops what was queued for the old ones.
func (v *Viewer) change(alter func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tick(time.Now(), v.download.Store().Have())
	alter()
	v.queue = nil
	v.download.Redirect()
}

func (v *Viewer) tick(now time.Time, have bitfield.Bitfield) {
	if now.After(v.ticked) {
		for _, c := range v.courses {
			c.advance(now.Sub(v.ticked), have)
		}
		v.ticked = now
	}
}

// outlook also keeps count of the promised pieces that have been judged.
type outlook struct {
	client.Outlook
	pieceLength float64
	ahead       *float64 // their bytes
}

// onGround reports whether a missing piece that plays after some time must come from the ground. It is asked in
// the order of playback.
func (o outlook) onGround(piece int, due time.Duration) bool {
	if !o.Promised.Has(piece) {
		return true
	}
	*o.ahead += o.pieceLength
	return playback.TooLate(due, *o.ahead, o.SkyRate)
}

// Guide is a client.Guide.
func (v *Viewer) Guide(given client.Outlook) ([]int, announce.Viewing) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tick(given.Now, given.Have)
	courses := slices.Clone(v.courses)
	slices.Reverse(courses)
	if len(courses) == 0 {
		courses = []course{v.resting}
	}
	room := 1 + int((minQueue+given.GroundRate*queueTime.Seconds())/float64(v.Torrent.PieceLength))
	v.queue = slices.DeleteFunc(v.queue, func(piece int) bool {
		return given.Have.Has(piece) || given.Promised.Has(piece) && given.SkyRate > given.GroundRate ||
			!slices.ContainsFunc(courses, func(c course) bool { return c.wants(piece) })
	})
	var order []int
	lacking := max(2, room) - len(v.queue)
	queued := bitfield.Of(given.Have.Len(), v.queue...)
	for _, c := range courses {
		urgent, more := c.plan(outlook{given, float64(v.Torrent.PieceLength), new(float64)})
		order = append(order, urgent...)
		if lacking <= room/4 {
			continue
		}
		share := len(v.queue) + (lacking+len(courses)-1)/len(courses)
		for _, piece := range more(share) {
			if !queued.Has(piece) && len(v.queue) < share {
				v.queue = append(v.queue, piece)
				queued.Set(piece)
			}
		}
	}
	// With nothing else to do, it fetches the rest, so that the download ends whole.
	order = append(order, v.queue...)
	if len(order) == 0 {
		for piece := range v.download.Store().Wanted().Without(given.Have) {
			if !given.Promised.Has(piece) && len(order) <= room {
				order = append(order, piece)
			}
		}
	}
	_, viewing := courses[0].status(given.Have)
	return order, viewing
}

// Status is how playback stands, as far as a server can tell.
type Status struct {
	Players int
	// These are of the latest request.
	At, Buffer time.Duration
	Layers     int // that are subscribed; zero unless the video is layered
	// These are of all so far.
	Stalls  int
	Stalled time.Duration
}

// Status returns it.
func (v *Viewer) Status() (s Status) {
	v.mu.Lock()
	defer v.mu.Unlock()
	have := v.download.Store().Have()
	total := v.past
	v.tick(time.Now(), have)
	for _, c := range v.courses {
		s, _ = c.status(have)
		total.Stalls += s.Stalls
		total.Stalled += s.Stalled
	}
	s.Players = len(v.courses)
	s.Stalls = total.Stalls
	s.Stalled = total.Stalled
	return s
}
