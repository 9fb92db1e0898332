package lab

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestProcessReportsOutputAndStatus(t *testing.T) {
	host := network(t, Topology{Hosts: 1}).Hosts[0]
	ctx := withDeadline(t)
	p := must(host.Start("sh", "-c", `echo "$HOME"; printf unfinished >&2; exit 3`))(t)
	if status := must(p.Wait(ctx))(t); status != 3 || p.Stdout() != host.Home+"\n" || p.Stderr() != "unfinished\n" {
		t.Errorf("status %d, stdout %q, stderr %q", status, p.Stdout(), p.Stderr())
	}
	if _, err := p.WaitLine(ctx, "never said"); err == nil || !strings.Contains(err.Error(), "unfinished") {
		t.Errorf("waiting on an ended program: %v, want an error with its last output", err)
	}

	p = must(host.Start("sh", "-c", "echo up; exec sleep 60"))(t)
	if line := must(p.WaitLine(ctx, "^up$"))(t); line.At.Before(p.started) || p.PeakRSS() == 0 {
		t.Errorf("line %+v, peak %v", line, p.PeakRSS())
	}
	check(t, p.Signal(syscall.SIGTERM))
	if status := must(p.Wait(ctx))(t); status != 143 {
		t.Errorf("status %d after SIGTERM, want 143", status)
	}
}

// TestNothingOutlivesAKilledCaller runs itself again as a child process, which builds a network and is then killed.
func TestNothingOutlivesAKilledCaller(t *testing.T) {
	if os.Getenv("LAB_VICTIM") != "" {
		host := network(t, Topology{Hosts: 1}).Hosts[0]
		// A grandchild holds this process's stdout, so the pipe ends only when both are gone.
		orphan := exec.Command("sh", "-c", `sleep 600 & echo "$1"`, "sh", host.Home)
		orphan.Stdout = os.Stdout
		check(t, host.ns.start(orphan))
		check(t, orphan.Wait())
		<-withDeadline(t).Done()
		return
	}
	requireLab(t)
	t.Parallel()
	ctx := withDeadline(t)
	victim := exec.CommandContext(ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
	victim.Env = append(os.Environ(), "LAB_VICTIM=1")
	pipe := must(victim.StdoutPipe())(t)
	check(t, victim.Start())
	defer func() { _ = victim.Wait() }()
	deadline, _ := ctx.Deadline()
	check(t, pipe.(*os.File).SetReadDeadline(deadline))
	home := strings.TrimSpace(must(bufio.NewReader(pipe).ReadString('\n'))(t))
	must(os.Stat(home))(t)

	check(t, victim.Process.Kill())
	must(io.Copy(io.Discard, pipe))(t)
	check(t, poll(ctx, func() error {
		if _, err := os.Stat(filepath.Dir(home)); !errors.Is(err, os.ErrNotExist) {
			return fmt.Errorf("%s is still there", filepath.Dir(home))
		}
		return nil
	}))
}
