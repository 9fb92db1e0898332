package main

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

const senderNice = -10

// raisePriority puts the process ahead of the host's other work, if it has the right and nobody has chosen a priority
// for it. Broadcast time that passes while a sender waits for the processor is lost for good.
func raisePriority() {
	const unchosen = 20 // a nice value of zero, as the system call returns it
	if priority, err := unix.Getpriority(unix.PRIO_PROCESS, 0); err != nil || priority != unchosen {
		return
	}
	threads, _ := os.ReadDir("/proc/self/task") // later threads inherit from these
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			_ = unix.Setpriority(unix.PRIO_PROCESS, id, senderNice) // only root and CAP_SYS_NICE may
		}
	}
}
