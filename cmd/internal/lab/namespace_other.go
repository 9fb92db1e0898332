//go:build !linux

package lab

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"syscall"
)

type namespace struct{}

func newNamespace() (*namespace, error) { return nil, errNeedsLinux }

func startExitHook(uintptr, string, ...string) (*exec.Cmd, error) { return nil, errNeedsLinux }

func originalDestination(*net.TCPConn) (netip.AddrPort, error) {
	return netip.AddrPort{}, errNeedsLinux
}

func markSocket(string, string, syscall.RawConn) error { return errNeedsLinux }

func (*namespace) proc(string) string           { return "" }
func (*namespace) close()                       {}
func (*namespace) enter(func() error) error     { return errNeedsLinux }
func (*namespace) start(*exec.Cmd) error        { return errNeedsLinux }
func (*namespace) tap(string) (*os.File, error) { return nil, errNeedsLinux }
