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
	slow(t)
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

// fullDisk returns a file to which every write fails for lack of space.
func fullDisk(t *testing.T) *os.File {
	file := must.Get(os.OpenFile("/dev/full", os.O_WRONLY, 0))
	t.Cleanup(func() { file.Close() })
	return file
}

func TestAShortCommandFailsWhenItsResultCannotBeWritten(t *testing.T) {
	workOnSet(t)
	must.Do(os.WriteFile("s.toml", []byte("sites = 2\nsize = '1 MiB'"), 0o644))
	o := startTracker(t, "--broadcast off")
	for _, line := range []string{
		"key --state state --seal",
		"info set.torrent",
		"info set.torrent --json",
		"create data/set",
		"verify set.torrent --dir data",
		"sim s.toml",
		"status --tracker " + o.url,
		"passkey add oslo --tracker " + o.url,
		"completion bash",
		"tracker --help",
		"--version",
	} {
		var stderr bytes.Buffer
		status := run(t.Context(), strings.Fields(line), fullDisk(t), &stderr)
		const want = "sattorrent: the result could not be written: write /dev/full: no space left on device\n"
		if status != exitFailed || stderr.String() != want {
			t.Errorf("%s: status %d: %s", line, status, &stderr)
		}
	}
}

func TestACommandThatFailsAndLosesItsResultSaysBoth(t *testing.T) {
	workOnSet(t)
	var stderr bytes.Buffer
	run(t.Context(), strings.Fields("verify set.torrent --dir nowhere"), fullDisk(t), &stderr)
	wantAll(t, stderr.String(), "not whole", "could not be written")
}

func TestALongRunningCommandGoesOnWhenItsOutputCannotBeWritten(t *testing.T) {
	workOnSet(t)
	args := strings.Fields("add --no-dht set.torrent --dir data --on-complete :>hooked")
	if status := run(t.Context(), args, fullDisk(t), fullDisk(t)); status != 0 || !exists("hooked") {
		t.Errorf("status %d, or the hook did not run", status)
	}
}

func TestABrokenPipeIsNoFailureWhereItRaisesNoSignal(t *testing.T) {
	workOnSet(t)
	var stderr bytes.Buffer
	status := run(t.Context(), []string{"info", "set.torrent"}, unreadPipe(t, false), &stderr)
	if status != 0 || stderr.Len() > 0 {
		t.Errorf("status %d: %s", status, &stderr)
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
