package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// patience is how long a test waits for something that must happen.
const patience = time.Minute

// slow skips a test under -short. It is for one that takes more than about a third of a second.
func slow(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("too slow for -short")
	}
}

// slowButRaced is like slow, but keeps the test under the race detector, which CI runs with -short. It is for a test
// in which several parts of the program work at once in this process.
func slowButRaced(t *testing.T) {
	t.Helper()
	if !raceDetector {
		slow(t)
	}
}

// program is a command that runs in this process, beside the test.
type program struct {
	t      *testing.T
	stop   func() int
	ended  atomic.Bool
	mu     sync.Mutex
	output bytes.Buffer // of both streams
}

func (p *program) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *program) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// start runs a command with --json until the test ends. It splits the line at spaces, and adds the further arguments
// whole.
func start(t *testing.T, line string, args ...string) *program {
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	p := &program{t: t}
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, slices.Concat(strings.Fields(line), args, []string{"--json"}), p, p)
		p.ended.Store(true)
	}()
	p.stop = sync.OnceValue(func() int {
		cancel()
		return <-status
	})
	t.Cleanup(func() {
		p.stop()
		if t.Failed() {
			t.Logf("%s:\n%s", line, p)
		}
	})
	return p
}

// eventually waits until done reports true, or fails the test.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// await waits for a line of output that matches, and returns the first one.
func (p *program) await(pattern string) (line string) {
	p.t.Helper()
	wanted := regexp.MustCompile(`(?m)^.*` + pattern + `.*$`)
	eventually(p.t, pattern, func() bool {
		ended := p.ended.Load()
		line = wanted.FindString(p.String())
		if line == "" && ended {
			p.t.Fatal("it has ended without", pattern)
		}
		return line != ""
	})
	return line
}

// complete waits until the program has finished a torrent whose name begins with name.
func (p *program) complete(name string) completeEvent {
	p.t.Helper()
	return lastEvent[completeEvent](p.t, p.await(`"event":"complete","name":"`+regexp.QuoteMeta(name)))
}

// wantFailure runs a command, which must end with the status and have want in its error. It takes its arguments as
// start does.
func wantFailure(t *testing.T, status int, want, line string, args ...string) {
	t.Helper()
	got, _, stderr := call(t.Context(), append(strings.Fields(line), args...)...)
	if got != status || !strings.Contains(stderr, want) {
		t.Errorf("%s %q: status %d, want %d and %q:\n%.400s", line, args, got, status, want, stderr)
	}
}

// succeed runs a command, which must not fail, and returns its stdout. It takes its arguments as start does.
func succeed(t *testing.T, line string, args ...string) string {
	t.Helper()
	status, stdout, stderr := call(t.Context(), append(strings.Fields(line), args...)...)
	if status != 0 {
		t.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return stdout
}

func asJSON[T any](v T) string { return string(must.Get(json.Marshal(v))) }

// call runs a command to its end.
func call(ctx context.Context, args ...string) (status int, stdout, stderr string) {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	var out, errs bytes.Buffer
	status = run(ctx, args, &out, &errs)
	return status, out.String(), errs.String()
}

// lastEvent reads the last line of a command's JSON output.
func lastEvent[E any](t *testing.T, stdout string) (event E) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(stdout), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &event); err != nil {
		t.Fatalf("%v in %q", err, stdout)
	}
	return event
}

// wantAnswers makes each call, and checks its status and that what it prints holds the words.
func wantAnswers(t *testing.T, status int, calls map[string]string) {
	t.Helper()
	for line, want := range calls {
		got, stdout, stderr := call(t.Context(), strings.Fields(line)...)
		if got != status || !strings.Contains(stdout+stderr, want) {
			t.Errorf("%s: status %d, want %d and %q:\n%.400s", line, got, status, want, stderr+stdout)
		}
	}
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %s in %s", part, text)
		}
	}
}

// seed seeds a torrent from the folder data, and returns its port.
func seed(t *testing.T, torrent, flags string) int {
	port := freePort()
	seeder := start(t, fmt.Sprintf("add --no-dht --seed --dir data --port %d %s %s", port, torrent, flags))
	seeder.await(`"event":"complete"`)
	return port
}
