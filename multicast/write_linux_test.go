package multicast

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestTheSenderIsUnknownToThePoller(t *testing.T) {
	testnet.RequirePrivate(t)
	for _, batch := range []bool{true, false} {
		s := must.Get(dial(Outlet{Interface: "lo"}, group(1), batch))
		var stat unix.Stat_t
		must.Do(control(s.(*sender).socket.(syscall.Conn), func(fd int) error { return unix.Fstat(fd, &stat) }))
		polled := slices.ContainsFunc(must.Get(filepath.Glob("/proc/self/fdinfo/*")), func(name string) bool {
			info, _ := os.ReadFile(name) // the listing's own descriptor is gone
			return strings.Contains(string(info), fmt.Sprintf(" ino:%x ", stat.Ino))
		})
		s.Close()
		if polled == batch {
			t.Errorf("with batches %v, polled is %v", batch, polled)
		}
	}
}

func TestCloseWakesASenderThatWaitsForItsLink(t *testing.T) {
	testnet.Require(t, "tc")
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		link := addLink(t, 0)
		s := to(link, 1)
		sent := make(chan error, 1)
		if !reaches(s, from(raiseFarEnd(t, link), 1), "up") {
			t.Fatal("the link carries nothing")
		}
		slowDown := []string{"qdisc", "add", "dev", link, "root", "tbf", "rate", "8kbit", "burst", "4k", "limit", "64m"}
		must.Do(exec.CommandContext(t.Context(), "tc", slowDown...).Run())
		go func() {
			_, err := s.Send(slices.Repeat([][]byte{make([]byte, 1400)}, 10_000))
			sent <- err
		}()
		for !sendBufferIsFull(s) {
			select {
			case err := <-sent:
				t.Fatalf("the sender did not wait for its link: %v", err)
			case <-time.After(time.Millisecond):
			}
		}
		s.Close()
		if <-sent == nil {
			t.Error("all was sent")
		}
	})
}

// sendBufferIsFull reports whether the kernel makes further sends wait.
func sendBufferIsFull(s Sender) (full bool) {
	must.Do(control(s.(*sender).socket.(syscall.Conn), func(fd int) error {
		queued := must.Get(unix.IoctlGetInt(fd, unix.SIOCOUTQ))
		full = queued >= must.Get(unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF))
		return nil
	}))
	return full
}
