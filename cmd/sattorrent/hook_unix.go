//go:build unix

package main

import (
	"os/exec"
	"syscall"
)

// killWithChildren makes the end of a command's context end all that the shell has started.
func killWithChildren(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
