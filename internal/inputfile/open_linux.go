package inputfile

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// open opens a file without blocking. os.Open would wait for a pipe's writer, or for a serial line's carrier.
func open(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
}

// awaitWriter reports whether a pipe was written to, or closed by its writer, within writerTimeout.
// Until it has a writer, a pipe reads as empty.
func awaitWriter(pipe *os.File) bool {
	raw, err := pipe.SyscallConn()
	if err != nil {
		return false
	}
	deadline := time.Now().Add(writerTimeout)
	ready := 0
	_ = raw.Control(func(fd uintptr) { // it fails only for a file that is closed
		events := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		for {
			ready, err = unix.Poll(events, int(max(0, time.Until(deadline).Milliseconds())))
			if !errors.Is(err, unix.EINTR) {
				return
			}
		}
	})
	return ready > 0
}
