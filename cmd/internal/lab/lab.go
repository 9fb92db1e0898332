// Package lab delivers one file to many hosts on an emulated satellite network, and measures the delivery
// from outside: kernel byte counters, wall time and SHA-256. The benchmark and the end-to-end tests share it.
//
// A [Network] is the hosts and their links. A [Trial] adds content and the steps of a delivery. [Race] runs those
// steps for one [Contender], and is the place to start reading. Everything lives in unnamed namespaces that end
// with the calling process, even if it is killed. Any number of networks may exist at once.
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

	// Root in a container may lack the rights, and a small kernel may lack the drivers.
	probe, err := newNamespace()
	if err != nil {
		return err
	}
	defer probe.close()
	if err := tryDrivers(context.Background(), probe); err != nil {
		return fmt.Errorf("the lab needs a kernel with bridge, veth, tbf and nftables: %w", err)
	}
	return nil
}

// tryDrivers uses each kernel feature that a Network needs.
func tryDrivers(ctx context.Context, ns *namespace) error {
	if err := ns.ip(ctx, "link add sky type bridge", "link add sat0 type veth peer name feed"); err != nil {
		return err
	}
	if err := ns.shape(ctx, "sat0", 1e6); err != nil {
		return err
	}
	return ns.dropIncoming(ctx, 0.5, Bursts{})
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
