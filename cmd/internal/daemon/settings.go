package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Kilobytes is a rate in thousands of bytes a second.
type Kilobytes int64

// Kilobyte is one of them.
const Kilobyte units.Rate = 8000

// rate returns a limit for swarm.Limits, to which zero is none. A limit of nothing is a trickle.
func (k Kilobytes) rate(on bool) units.Rate {
	if !on {
		return 0
	}
	return max(1, units.Rate(min(k, 1<<40))) * Kilobyte
}

// Settings are those of the whole daemon, under the names of Transmission's RPC.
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
	return Settings{Up: 100, Down: 100, AltUp: 50, AltDown: 50, Ratio: 2, Idle: 30, QueueSize: 5, StartAdded: true, Encryption: "tolerated"}
}

var errNegative = errors.New("a limit cannot be negative")

func (s Settings) check() error {
	if min(s.Up, s.Down, s.AltUp, s.AltDown) < 0 || s.Ratio < 0 || min(s.Idle, s.QueueSize) < 0 {
		return errNegative
	}
	if err := new(swarm.Encryption).Flag().Set(s.Encryption); err != nil {
		return fmt.Errorf("encryption: %w", err)
	}
	return checkDir(s.Dir)
}

func checkDir(dir string) error {
	if !filepath.IsAbs(dir) || strings.ContainsRune(dir, 0) {
		return fmt.Errorf("the folder %q is not an absolute path", dir)
	}
	return nil
}

// Settings returns them.
func (d *Daemon) Settings() Settings {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.state.Settings
}

// Configure changes them all, or if that fails none.
func (d *Daemon) Configure(change func(*Settings) error) error {
	d.mu.Lock()
	s := d.state.Settings
	err := change(&s)
	err = cmp.Or(err, s.check())
	if err == nil {
		d.state.Settings = s
		d.applySettings()
	}
	d.mu.Unlock()
	if err != nil {
		return err
	}
	return d.saveState()
}

func (d *Daemon) applySettings() {
	s := d.state.Settings
	node := d.config.Site.Node
	if s.AltOn {
		s.Up = s.AltUp
		s.UpOn = true
		s.Down = s.AltDown
		s.DownOn = true
	}
	node.Limits().Set(swarm.Up, s.Up.rate(s.UpOn))
	node.Limits().Set(swarm.Down, s.Down.rate(s.DownOn))
	var encryption swarm.Encryption
	_ = encryption.Flag().Set(s.Encryption) // it is checked
	node.SetEncryption(encryption)
	d.schedule()
}
