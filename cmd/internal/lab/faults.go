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

// Partition cuts a host off the ground, or joins it again. As with CutSky, no link goes down.
func (n *Network) Partition(ctx context.Context, host *Host, cut bool) error {
	if cut {
		return n.hub.ip(ctx, "link set g-"+host.Name+" nomaster")
	}
	return n.hub.ip(ctx, "link set g-"+host.Name+" master ground")
}

// SetRate changes the rate at which the ground delivers to a host.
func (n *Network) SetRate(ctx context.Context, host *Host, rate units.Rate) error {
	return n.hub.shape(ctx, "g-"+host.Name, rate)
}

// mountDisk makes the host's home a file system of its own. It is unmounted when the scratch folder is removed.
func (h *Host) mountDisk(size units.Size) error {
	mount := exec.Command("mount", "--mkdir", "-t", "tmpfs", "-o", fmt.Sprint("size=", int64(size)), "lab", h.Home)
	if out, err := mount.CombinedOutput(); err != nil {
		return fmt.Errorf("mounting a disk: %w: %s", err, out)
	}
	h.disk = size
	return nil
}

// FillDisk uses up the free space of a host, or frees it again. The topology must have a Disk.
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
