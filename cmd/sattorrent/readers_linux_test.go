package main

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// process returns the program as a process of its own, with real signals and pipes.
func process(t *testing.T, line string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), must.Get(os.Executable()), append(strings.Fields(line), args...)...)
	cmd.Env = append(os.Environ(), asProgram+"=1")
	return cmd
}

// unreadPipe returns a pipe that is full, or else one whose reader has gone.
func unreadPipe(t *testing.T, full bool) *os.File {
	reader, writer, err := os.Pipe()
	must.Do(err)
	t.Cleanup(func() {
		reader.Close()
		writer.Close()
	})
	if !full {
		reader.Close()
		return writer
	}
	must.Do(writer.SetWriteDeadline(time.Now().Add(100 * time.Millisecond)))
	if _, err := writer.Write(make([]byte, 4<<20)); err == nil {
		t.Fatal("the pipe is not full")
	}
	return writer
}

func TestServersAndHooksOutliveTheReaderOfTheirOutput(t *testing.T) {
	for name, full := range map[string]bool{"gone": false, "stopped": true} {
		t.Run(name, func(t *testing.T) {
			workIn(t)
			writeRandom("data/f", 100_000)
			key := strings.TrimSpace(succeed(t, "key --state state"))
			// The hook writes more than is kept for a reader. Its "yes" must still be ended by SIGPIPE.
			const hook = `head -c 6000000 /dev/zero && { yes; echo $? > status; } | head -1 &&
				mv status "$TORRENT_PATH.status"`
			const beam = " -v --iface lo --group 239.192.80.1:7777"
			const tracker = "tracker --no-dht --state state --listen 127.0.0.1:0 --publish data/f --carousel"
			servers := []*exec.Cmd{
				process(t, tracker+beam),
				process(t, "receive --dir site --key "+key+beam, "--on-complete", hook),
			}
			pipe := unreadPipe(t, full)
			for _, server := range servers {
				server.Stdout = pipe
				server.Stderr = pipe
				must.Do(server.Start())
			}
			var status []byte
			eventually(t, "the hook", func() bool {
				status, _ = os.ReadFile("site/f.status")
				return status != nil
			})
			if string(status) != "141\n" {
				t.Errorf("a broken pipe in the hook gave status %s", status)
			}
			for _, server := range servers {
				must.Do(server.Process.Signal(syscall.SIGTERM))
				if err := server.Wait(); err != nil {
					t.Errorf("%s: %v", server.Args[1], err)
				}
			}
		})
	}
}

func TestAShortCommandEndsQuietlyWithItsReader(t *testing.T) {
	workIn(t)
	writeRandom("f", 100)
	succeed(t, "create f")
	var stderr bytes.Buffer
	info := process(t, "info f.torrent")
	info.Stdout = unreadPipe(t, false)
	info.Stderr = &stderr
	err := info.Run()
	if info.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGPIPE || stderr.Len() > 0 {
		t.Errorf("%v: %s", err, &stderr)
	}
}
