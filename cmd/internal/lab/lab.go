// Package lab delivers one file to many hosts on an emulated satellite network, and measures the delivery
// from outside: kernel byte counters, wall time and SHA-256. The benchmark and the end-to-end tests share it.
//
// A [Network] is the wiring, a [Trial] adds content and the steps of a delivery, and [Race] runs those
// steps for one [Contender]. Everything lives in anonymous namespaces that end with the caller, however it
// ends, and any number of networks may exist at once.
//
// It runs sattorrent as a program, and so imports only leaves.
package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"
)

var errNeedsLinux = errors.New("the lab needs Linux, for network namespaces")

// Available returns nil if a Network can be built here, and otherwise says why not.
func Available() error {
	if runtime.GOOS != "linux" {
		return errNeedsLinux
	}
	if os.Geteuid() != 0 {
		return errors.New("the lab needs root, to make network namespaces")
	}
	if err := installed("ip", "tc", "nft"); err != nil {
		return fmt.Errorf("the lab needs iproute2 and nftables: %w", err)
	}
	// Root in a container may lack the rights, and a small kernel the drivers.
	probe, err := newNamespace()
	if err != nil {
		return err
	}
	defer probe.close()
	ctx := context.Background()
	err = errors.Join(
		probe.ip(ctx, "link add sky type bridge", "link add sat0 type veth peer name feed"),
		probe.shape(ctx, "sat0", 1e6),
		probe.impair(ctx, 0.5, Bursts{}),
	)
	if err != nil {
		return fmt.Errorf("the lab needs a kernel with bridge, veth, tbf and nftables: %w", err)
	}
	return nil
}

// Build compiles sattorrent into dir and returns the binary's path. The working directory must be inside
// the module.
func Build(ctx context.Context, dir string) (string, error) { return compile(ctx, dir, nil) }

func compile(ctx context.Context, dir string, env []string, flags ...string) (string, error) {
	binary, err := filepath.Abs(filepath.Join(dir, "sattorrent"))
	if err != nil {
		return "", err
	}
	const program = "github.com/sattorrent/sattorrent/cmd/sattorrent"
	cmd := exec.CommandContext(ctx, "go", slices.Concat([]string{"build", "-o", binary}, flags, []string{program})...)
	cmd.Env = append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build %s: %w\n%s", program, err, out)
	}
	return binary, nil
}

func installed(programs ...string) error {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s is not installed", program)
		}
	}
	return nil
}

// poll repeats check until it succeeds. If ctx ends first, it returns check's last error.
func poll(ctx context.Context, check func() error) error {
	for {
		err := check()
		if err == nil || sleep(ctx, 20*time.Millisecond) != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
