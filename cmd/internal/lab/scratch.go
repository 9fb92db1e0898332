package lab

import (
	"os"
	"os/exec"
)

// removeScript removes the folder that is its argument, after it has unmounted the hosts' disks in it.
const removeScript = `grep -o " $1/[^ ]*" /proc/self/mounts | xargs -r umount -l; rm -rf -- "$1"`

// A scratch is a temporary folder that goes away even if this process is killed.
type scratch struct {
	path    string
	cleanup *exec.Cmd // the exit hook that removes it
}

func newScratch() (*scratch, error) {
	path, err := os.MkdirTemp("", "sattorrent-lab-")
	if err != nil {
		return nil, err
	}
	// The pause lets the hosts' programs die first. Otherwise they could create the folder again.
	cleanup, err := startExitHook(0, "sleep 1; "+removeScript, path)
	if err != nil {
		os.Remove(path)
		return nil, err
	}
	return &scratch{path, cleanup}, nil
}

func (s *scratch) remove() error {
	defer cancelExitHook(s.cleanup)
	return exec.Command("sh", "-c", removeScript, "lab", s.path).Run()
}

// cancelExitHook ends a shell from startExitHook without running its script.
func cancelExitHook(shell *exec.Cmd) {
	_ = shell.Process.Kill() // fails only if it has ended
	_ = shell.Wait()         // reports that kill
}
