package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/sattorrent/sattorrent/client/swarm"
)

const (
	maxLabels      = 64
	maxLabelLength = 256
)

// Mode says which limit on seeding applies to a torrent. The numbers are Transmission's.
type Mode int

// The modes.
const (
	Global    Mode = iota // the limit in the engine's Settings
	Own                   // the limit in the torrent's Options
	Unlimited             // none
)

func (m Mode) valid() bool { return Global <= m && m <= Unlimited }

// Options are one torrent's settings that can change while it runs. They are stored under the names of
// Transmission's RPC.
type Options struct {
	Labels    []string  `json:"labels"`
	Up        Kilobytes `json:"uploadLimit"`
	UpOn      bool      `json:"uploadLimited"`
	Down      Kilobytes `json:"downloadLimit"`
	DownOn    bool      `json:"downloadLimited"`
	Honours   bool      `json:"honorsSessionLimits"` // the engine's rate limits apply too
	Ratio     float64   `json:"seedRatioLimit"`
	RatioMode Mode      `json:"seedRatioMode"`
	Idle      int       `json:"seedIdleLimit"` // in minutes
	IdleMode  Mode      `json:"seedIdleMode"`
}

func (o Options) check() error {
	switch {
	case min(o.Up, o.Down) < 0 || o.Ratio < 0 || o.Idle < 0:
		return errNegative
	case !o.RatioMode.valid() || !o.IdleMode.valid():
		return errors.New("a seeding mode is 0, 1 or 2")
	case len(o.Labels) > maxLabels || slices.ContainsFunc(o.Labels, isBadLabel):
		return fmt.Errorf("a torrent may have %d labels, of 1 to %d bytes of text", maxLabels, maxLabelLength)
	}
	return nil
}

func isBadLabel(label string) bool {
	return label == "" || len(label) > maxLabelLength || strings.ContainsFunc(label, unicode.IsControl)
}

// applyOptionsLocked puts a torrent's rate limits into effect.
func (e *Engine) applyOptionsLocked(t *torrent) {
	t.limits.Set(swarm.Up, t.Up.rate(t.UpOn))
	t.limits.Set(swarm.Down, t.Down.rate(t.DownOn))
	if t.Honours {
		t.limits.Within(e.config.Site.Node.Limits())
	} else {
		t.limits.Within(nil)
	}
}

// seededEnoughLocked reports whether a torrent is seeding, and has reached its ratio or has been idle too long.
func (e *Engine) seededEnoughLocked(t *torrent, now time.Time) bool {
	if t.run == nil || t.Paused || !t.run.completed {
		return false
	}
	s := e.state.Settings
	if t.RatioMode != Global {
		s.Ratio = t.Ratio
		s.RatioOn = t.RatioMode == Own
	}
	if t.IdleMode != Global {
		s.Idle = t.Idle
		s.IdleOn = t.IdleMode == Own
	}

	idle := min(now.Sub(t.Active), now.Sub(t.run.started))
	reachedRatio := s.RatioOn && t.ratioLocked() >= s.Ratio
	idleTooLong := s.IdleOn && idle.Minutes() >= float64(s.Idle)
	return reachedRatio || idleTooLong
}
