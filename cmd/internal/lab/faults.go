package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/sattorrent/sattorrent/internal/units"
)

// CutSky silences the sky. No link goes down, so the origin goes on sending and nobody is told.
func (n *Network) CutSky(ctx context.Context) error {
	return n.hub.ip(ctx, "link set feed nomaster")
}

// RestoreSky undoes CutSky.
func (n *Network) RestoreSky(ctx context.Context) error {
	return n.hub.ip(ctx, "link set feed master sky")
}

// Partition likewise cuts a host off the ground, or joins it again.
func (n *Network) Partition(ctx context.Context, host *Host, cut bool) error {
	if cut {
		return n.hub.ip(ctx, "link set g-"+host.Name+" nomaster")
	}
	return n.hub.ip(ctx, "link set g-"+host.Name+" master ground")
}

// SetRate changes what the ground brings a host.
func (n *Network) SetRate(ctx context.Context, host *Host, rate units.Rate) error {
	return n.hub.shape(ctx, "g-"+host.Name, rate)
}

// mountDisk makes the host's home a file system of its own. The scratch folder's sweeper unmounts it.
func (h *Host) mountDisk(size units.Size) error {
	if out, err := exec.Command("mount", "--mkdir", "-t", "tmpfs", "-o", fmt.Sprint("size=", int64(size)), "lab", h.Home).CombinedOutput(); err != nil {
		return fmt.Errorf("mounting a disk: %w: %s", err, out)
	}
	h.disk = size
	return nil
}

// FillDisk takes all the room that is left on a host that has a Disk, or gives it back.
func (h *Host) FillDisk(full bool) error {
	path := filepath.Join(h.Home, "ballast")
	if !full {
		return os.RemoveAll(path)
	}
	if err := os.WriteFile(path, make([]byte, h.disk), 0o600); !errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("the disk of %s did not fill: %w", h.Name, err)
	}
	return nil
}
