package engine

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Kilobytes is a rate in thousands of bytes a second.
type Kilobytes int64

// Kilobyte is the rate of a thousand bytes a second.
const Kilobyte units.Rate = 8000

// rate returns a limit for swarm.Limits. Zero means no limit there, so a limit of 0 kB/s becomes 1 kB/s.
func (k Kilobytes) rate(on bool) units.Rate {
	if !on {
		return 0
	}
	return max(1, units.Rate(min(k, 1<<40))) * Kilobyte
}

// Settings apply to the whole engine. They are stored under the names of Transmission's RPC. Each limit has a
// switch, and keeps its value while that is off. The "alt" rates replace the others while they are on.
type Settings struct {
	Dir        string    `json:"download-dir"`
	Up         Kilobytes `json:"speed-limit-up"`
	UpOn       bool      `json:"speed-limit-up-enabled"`
	Down       Kilobytes `json:"speed-limit-down"`
	DownOn     bool      `json:"speed-limit-down-enabled"`
	AltUp      Kilobytes `json:"alt-speed-up"`
	AltDown    Kilobytes `json:"alt-speed-down"`
	AltOn      bool      `json:"alt-speed-enabled"`
	Ratio      float64   `json:"seedRatioLimit"`
	RatioOn    bool      `json:"seedRatioLimited"`
	Idle       int       `json:"idle-seeding-limit"` // in minutes
	IdleOn     bool      `json:"idle-seeding-limit-enabled"`
	QueueSize  int       `json:"download-queue-size"`
	QueueOn    bool      `json:"download-queue-enabled"`
	StartAdded bool      `json:"start-added-torrents"`
	Encryption string    `json:"encryption"`
}

func defaultSettings() Settings {
	return Settings{
		Up:         100,
		Down:       100,
		AltUp:      50,
		AltDown:    50,
		Ratio:      2,
		Idle:       30,
		QueueSize:  5,
		StartAdded: true,
		Encryption: "tolerated",
	}
}

var errNegative = errors.New("a limit cannot be negative")

func (s Settings) check() error {
	if min(s.Up, s.Down, s.AltUp, s.AltDown) < 0 || s.Ratio < 0 || min(s.Idle, s.QueueSize) < 0 {
		return errNegative
	}
	if _, err := s.encryption(); err != nil {
		return fmt.Errorf("encryption: %w", err)
	}
	return checkDir(s.Dir)
}

func (s Settings) encryption() (swarm.Encryption, error) {
	var encryption swarm.Encryption
	err := encryption.Flag().Set(s.Encryption)
	return encryption, err
}

func checkDir(dir string) error {
	if !filepath.IsAbs(dir) || strings.ContainsRune(dir, 0) {
		return fmt.Errorf("the folder %q is not an absolute path", dir)
	}
	return nil
}

// Settings returns the settings that are in effect.
func (e *Engine) Settings() Settings {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.state.Settings
}

// Configure changes the settings. If the change fails or leaves a wrong value, none of it takes effect.
// It is called under the engine's lock, so it must do no I/O.
func (e *Engine) Configure(change func(*Settings) error) error {
	e.mu.Lock()
	err := e.configureLocked(change)
	e.mu.Unlock()
	if err != nil {
		return err
	}
	return e.saveState()
}

func (e *Engine) configureLocked(change func(*Settings) error) error {
	s := e.state.Settings
	if err := change(&s); err != nil {
		return err
	}
	if err := s.check(); err != nil {
		return err
	}
	e.state.Settings = s
	e.applySettingsLocked()
	return nil
}

func (e *Engine) applySettingsLocked() {
	s := e.state.Settings
	up := s.Up.rate(s.UpOn)
	down := s.Down.rate(s.DownOn)
	if s.AltOn {
		up = s.AltUp.rate(true)
		down = s.AltDown.rate(true)
	}
	encryption, _ := s.encryption() // check has accepted it

	node := e.config.Site.Node
	node.Limits().Set(swarm.Up, up)
	node.Limits().Set(swarm.Down, down)
	node.SetEncryption(encryption)
	e.scheduleLocked()
}
