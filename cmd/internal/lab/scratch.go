package lab

import (
	"os"
	"os/exec"
)

// sweep removes the folder that is its argument, with the hosts' disks in it.
const sweep = `grep -o " $1/[^ ]*" /proc/self/mounts | xargs -r umount -l; rm -rf -- "$1"`

// A scratch is a temporary folder that goes away even if this process is killed.
type scratch struct {
	path    string
	sweeper *exec.Cmd
}

func newScratch() (*scratch, error) {
	path, err := os.MkdirTemp("", "sattorrent-lab-")
	if err != nil {
		return nil, err
	}
	// The pause lets the hosts' programs die first, or they would write the folder back.
	sweeper, err := afterCaller(0, "sleep 1; "+sweep, path)
	if err != nil {
		os.Remove(path)
		return nil, err
	}
	return &scratch{path, sweeper}, nil
}

func (s *scratch) remove() error {
	defer dismiss(s.sweeper)
	return exec.Command("sh", "-c", sweep, "lab", s.path).Run()
}

// dismiss ends a shell from afterCaller without running its script.
func dismiss(shell *exec.Cmd) {
	_ = shell.Process.Kill() // fails only if it has ended
	_ = shell.Wait()         // reports that kill
}
