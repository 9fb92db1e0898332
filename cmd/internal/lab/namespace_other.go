//go:build !linux

package lab

import (
	"os"
	"os/exec"
)

type namespace struct{}

func newNamespace() (*namespace, error) { return nil, errNeedsLinux }

func afterCaller(uintptr, string, ...string) (*exec.Cmd, error) { return nil, errNeedsLinux }

func (*namespace) proc(string) string           { return "" }
func (*namespace) close()                       {}
func (*namespace) enter(func() error) error     { return errNeedsLinux }
func (*namespace) start(*exec.Cmd) error        { return errNeedsLinux }
func (*namespace) tap(string) (*os.File, error) { return nil, errNeedsLinux }
