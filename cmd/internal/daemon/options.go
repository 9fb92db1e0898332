package daemon

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/sattorrent/sattorrent/client/swarm"
)

const maxLabels, maxLabel = 64, 256

// Mode says whose limit on seeding holds.
type Mode int

// The modes.
const (
	Global Mode = iota
	Own
	Unlimited
)

// Options are one torrent's settings that can change while it runs, under the names of Transmission's RPC.
type Options struct {
	Labels    []string  `json:"labels"`
	Up        Kilobytes `json:"uploadLimit"`
	UpOn      bool      `json:"uploadLimited"`
	Down      Kilobytes `json:"downloadLimit"`
	DownOn    bool      `json:"downloadLimited"`
	Honours   bool      `json:"honorsSessionLimits"`
	Ratio     float64   `json:"seedRatioLimit"`
	RatioMode Mode      `json:"seedRatioMode"`
	Idle      int       `json:"seedIdleLimit"` // in minutes
	IdleMode  Mode      `json:"seedIdleMode"`
}

func (o Options) check() error {
	switch {
	case min(o.Up, o.Down) < 0 || o.Ratio < 0 || o.Idle < 0:
		return errNegative
	case min(o.RatioMode, o.IdleMode) < Global || max(o.RatioMode, o.IdleMode) > Unlimited:
		return errors.New("a seeding mode is 0, 1 or 2")
	case len(o.Labels) > maxLabels || slices.ContainsFunc(o.Labels, func(l string) bool {
		return l == "" || len(l) > maxLabel || strings.ContainsFunc(l, unicode.IsControl)
	}):
		return fmt.Errorf("a torrent may have %d labels, of 1 to %d bytes of text", maxLabels, maxLabel)
	}
	return nil
}

func (d *Daemon) applyOptions(t *torrent) {
	t.limits.Set(swarm.Up, t.Up.rate(t.UpOn))
	t.limits.Set(swarm.Down, t.Down.rate(t.DownOn))
	t.limits.Within(nil)
	if t.Honours {
		t.limits.Within(d.config.Site.Node.Limits())
	}
}

// judgeSeeding stops a torrent that has seeded enough.
func (d *Daemon) judgeSeeding(t *torrent, now time.Time) {
	if t.run == nil || t.Paused || !t.run.delivered {
		return
	}
	s := d.state.Settings
	if t.RatioMode != Global {
		s.Ratio = t.Ratio
		s.RatioOn = t.RatioMode == Own
	}
	if t.IdleMode != Global {
		s.Idle = t.Idle
		s.IdleOn = t.IdleMode == Own
	}
	idle := min(now.Sub(t.Active), now.Sub(t.run.started))
	if s.RatioOn && t.ratio() >= s.Ratio || s.IdleOn && idle.Minutes() >= float64(s.Idle) {
		t.Paused = true
		t.Finished = true
		d.config.Log.Info("seeded enough", "torrent", t.source.Name())
	}
}
