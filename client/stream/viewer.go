// Package stream serves a torrent's files over HTTP while they are fetched, and
// steers the download by what players read.
//
// Start with [Viewer.ServeHTTP] (serve.go). Each request gets a model of the player behind it: for a plain file
// (player.go), or for a video in layers (layers.go). The download asks [Viewer.Guide] what those players need next.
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

// Config describes a viewer.
type Config struct {
	Torrent *torrentfile.Torrent
	Skip    bitfield.Bitfield // the files that are not fetched
	Policy  playback.Policy
	Rate    units.Rate    // at which a file plays; zero to go by what it says of its length
	Window  time.Duration // of a layered video; zero for the usual
	Log     *slog.Logger  // nil logs nothing
}

// player is the model of the player behind one request. Its methods need the viewer's lock.
type player interface {
	// advanceLocked lets time pass.
	advanceLocked(elapsed time.Duration, have bitfield.Bitfield)
	// planLocked returns the pieces that are needed at once, and a function that chooses about n more.
	planLocked(o outlook) (urgent []int, more func(n int) []int)
	// wantsLocked reports whether a piece that planLocked has named is still of use.
	wantsLocked(piece int) bool
	// statusLocked says where playback stands, for the user and for the tracker.
	statusLocked(have bitfield.Bitfield) (Status, announce.Viewing)
}

// Viewer is an HTTP handler for one download's files, and that download's guide. It is safe for concurrent use.
type Viewer struct {
	Config
	video    *torrentfile.Video // nil unless it is layered
	main     int                // the largest file
	download *client.Download

	mu      sync.Mutex
	players []player        // the latest last
	standIn player          // steers the download while no player is connected
	queue   []int           // the pieces that the ground is to bring after the urgent ones
	rates   map[int]float64 // the bytes a second at which each file plays, where known
	random  *rand.Rand
	ticked  time.Time // when the players' clocks were last advanced
	past    Status    // the stalls of requests that have ended
}

// New returns a viewer. Put its Guide in the download's Config, and give the download to Attach before it runs.
func New(c Config) (*Viewer, error) {
	c.Window = cmp.Or(c.Window, playback.Window)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	v := &Viewer{Config: c, main: -1, rates: map[int]float64{}, random: rand.New(rand.NewPCG(rand.Uint64(), 0))}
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
	v.standIn = v.newFilePlayer(v.main, 0)
	return v, nil
}

// Attach gives the viewer its download.
func (v *Viewer) Attach(d *client.Download) { v.download = d }

// addPlayer steers the download by a player, until removePlayer.
func (v *Viewer) addPlayer(p player) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tickLocked(time.Now(), v.download.Store().Have())
	v.players = append(v.players, p)
	v.replanLocked()
}

func (v *Viewer) removePlayer(p player) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tickLocked(time.Now(), v.download.Store().Have())
	v.players = slices.DeleteFunc(v.players, func(other player) bool { return other == p })

	status, _ := p.statusLocked(bitfield.Bitfield{})
	v.past.Stalls += status.Stalls
	v.past.Stalled += status.Stalled
	// The player is likely to come back to where it stopped.
	if f, ok := p.(*filePlayer); ok {
		v.standIn = v.newFilePlayer(f.file, f.offset)
	}
	v.replanLocked()
}

// replanLocked drops what was queued for the players as they were, and has the download ask Guide again.
func (v *Viewer) replanLocked() {
	v.queue = nil
	v.download.Redirect()
}

// tickLocked advances the players' clocks to now.
func (v *Viewer) tickLocked(now time.Time, have bitfield.Bitfield) {
	if now.After(v.ticked) {
		for _, p := range v.players {
			p.advanceLocked(now.Sub(v.ticked), have)
		}
		v.ticked = now
	}
}

// Status is how playback stands, as far as a server can tell.
type Status struct {
	Players int
	// These are of the latest request.
	At     time.Duration // the point that is playing
	Buffer time.Duration // how much can be played from there without a wait
	Layers int           // that are subscribed; zero unless the video is layered
	// These are of all the requests so far.
	Stalls  int
	Stalled time.Duration
}

// Status returns how playback stands at this moment.
func (v *Viewer) Status() Status {
	v.mu.Lock()
	defer v.mu.Unlock()
	have := v.download.Store().Have()
	v.tickLocked(time.Now(), have)

	total := v.past
	total.Players = len(v.players)
	for _, p := range v.players {
		s, _ := p.statusLocked(have)
		total.At = s.At
		total.Buffer = s.Buffer
		total.Layers = s.Layers
		total.Stalls += s.Stalls
		total.Stalled += s.Stalled
	}
	return total
}
