package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// A namespace is a network namespace paired with a PID namespace, neither with a name on disk.
//
// The init process inside only waits for this process to end. When an init exits, the kernel kills every other
// process of its namespace. Pdeathsig would not do: it misses grandchildren, and programs that change their user.
type namespace struct {
	init     *exec.Cmd
	net, pid *os.File
}

func newNamespace() (*namespace, error) {
	cmd, err := startExitHook(unix.CLONE_NEWNET|unix.CLONE_NEWPID, "exit")
	if err != nil {
		return nil, fmt.Errorf("making a network namespace, which takes CAP_SYS_ADMIN: %w", err)
	}
	ns := &namespace{init: cmd}
	ns.net, err = os.Open(ns.proc("ns/net"))
	if err == nil {
		ns.pid, err = os.Open(ns.proc("ns/pid"))
	}
	if err != nil {
		ns.close()
		return nil, err
	}
	return ns, nil
}

// startExitHook starts a shell that runs script once this process has ended. The shell learns of that when its
// standard input, a pipe from this process, is closed.
func startExitHook(cloneFlags uintptr, script string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command("sh", append([]string{"-c", "read _; " + script, "lab"}, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: cloneFlags, Setpgid: true}
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return cmd, cmd.Start()
}

// proc is the path of a /proc file as seen from inside.
func (ns *namespace) proc(name string) string {
	return fmt.Sprintf("/proc/%d/%s", ns.init.Process.Pid, name)
}

// close kills every process inside, and waits for that.
func (ns *namespace) close() {
	ns.net.Close()
	ns.pid.Close()
	cancelExitHook(ns.init)
}

// enter calls f on a thread that is inside the namespace during the call. The sockets that f opens and the processes
// that it starts stay inside.
func (ns *namespace) enter(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		returned, err := ns.runInside(f)
		// A thread that is stuck inside stays locked, so the runtime discards it along with this goroutine.
		if returned {
			runtime.UnlockOSThread()
		}
		result <- err
	}()
	return <-result
}

// runInside moves the current thread into the namespace, calls f, and moves it back. It reports whether the thread
// is again where it came from.
func (ns *namespace) runInside(f func() error) (returned bool, err error) {
	net, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return true, err
	}
	defer net.Close()
	pid, err := os.Open("/proc/thread-self/ns/pid")
	if err != nil {
		return true, err
	}
	defer pid.Close()
	err = join(ns.net, ns.pid)
	if err == nil {
		err = f()
	}
	returnErr := join(net, pid)
	return returnErr == nil, err
}

// join moves the current thread into the given namespaces.
func join(namespaces ...*os.File) error {
	for _, file := range namespaces {
		raw, err := file.SyscallConn()
		if err != nil {
			return err
		}
		controlErr := raw.Control(func(fd uintptr) { err = unix.Setns(int(fd), 0) })
		if err := errors.Join(controlErr, err); err != nil {
			return fmt.Errorf("entering a namespace: %w", err)
		}
	}
	return nil
}

// start starts cmd inside. It gets its own process group, so that Ctrl-C reaches the caller alone.
func (ns *namespace) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return ns.enter(cmd.Start)
}

// tap makes an Ethernet device whose frames are read from and written to the returned file.
func (ns *namespace) tap(name string) (file *os.File, err error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	err = ns.enter(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			unix.Close(fd)
			return err
		}
		file = os.NewFile(uintptr(fd), name)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("a delay needs /dev/net/tun: %w", err)
	}
	return file, nil
}
