package testnet

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// outerVariable is the environment variable that names the network namespace which the tests have left. Fuzz
	// workers inherit it, and so stay in their coordinator's namespace. It has no SATTORRENT_ prefix, since variables
	// with that prefix are the program's settings.
	outerVariable = "TESTNET_OUTER_NAMESPACE"

	// statusUnusable is a child's report that it got a namespace but no rights in it, as happens under
	// AppArmor. Package testing never exits with it.
	statusUnusable = 125
)

// isolate runs the tests in a child process with a new network namespace. If ran is false, the caller must run them
// itself: either this process is that child, or no namespace can be made.
func isolate() (status int, ran bool) {
	if private() {
		if err := raiseLoopback(); err != nil {
			return statusUnusable, true
		}
		return 0, false
	}
	if namespace() == "" {
		return 0, false
	}
	// Root can make a network namespace directly. Anyone else needs a user namespace too.
	attempts := []*syscall.SysProcAttr{
		{Cloneflags: unix.CLONE_NEWNET},
		{
			Cloneflags:  unix.CLONE_NEWNET | unix.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		},
	}
	for _, attr := range attempts {
		if status, err := rerun(attr); err == nil && status != statusUnusable {
			return status, true
		}
	}
	return 0, false
}

// private reports whether this process is in a namespace that isolate made.
func private() bool {
	outer := os.Getenv(outerVariable)
	current := namespace()
	return strings.HasPrefix(outer, "net:[") && current != "" && current != outer
}

// namespace identifies the network namespace of this process, or is empty without /proc.
func namespace() string {
	name, _ := os.Readlink("/proc/self/ns/net")
	return name
}

// rerun repeats this process's command line in a child, and returns its exit status.
func rerun(attr *syscall.SysProcAttr) (int, error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	// The kernel sends Pdeathsig when the forking thread ends, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	attr.Pdeathsig = unix.SIGKILL

	// go test asks for stacks with SIGQUIT, and the child's are the ones that matter.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT)
	defer signal.Stop(signals)

	child := exec.Command(self, os.Args[1:]...)
	child.Env = append(os.Environ(), outerVariable+"="+namespace())
	child.Stdin = os.Stdin
	child.Stdout = os.Stdout
	child.Stderr = os.Stderr
	child.SysProcAttr = attr
	if err := child.Start(); err != nil {
		return 0, err
	}

	ended := make(chan error)
	go func() { ended <- child.Wait() }()
	for {
		select {
		case sig := <-signals:
			_ = child.Process.Signal(sig) // fails only once the child has ended
		case err := <-ended:
			if status := child.ProcessState.ExitCode(); status >= 0 {
				return status, nil
			}
			fmt.Fprintln(os.Stderr, "testnet: the tests ended early:", err)
			return 1, nil
		}
	}
}

// raiseLoopback brings the loopback interface up. It uses an ioctl, so that isolation does not depend on ip(8).
func raiseLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	if err := unix.IoctlIfreq(fd, unix.SIOCGIFFLAGS, request); err != nil {
		return err
	}
	if request.Uint16()&unix.IFF_UP != 0 {
		return nil
	}
	request.SetUint16(request.Uint16() | unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}
