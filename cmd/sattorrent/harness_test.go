package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
)

const patience = time.Minute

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

// start splits the line at spaces, and adds the further arguments whole.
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

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for", what)
		}
	}
}

// await returns the first line that matches.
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

func (p *program) complete(name string) completeEvent {
	p.t.Helper()
	return lastEvent[completeEvent](p.t, p.await(`"event":"complete","name":"`+regexp.QuoteMeta(name)))
}

// workIn gives the test a folder to work in, with a state folder of its own.
func workIn(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	must.Do(os.Mkdir("data", 0o755))
}

// operator is a tracker on loopback that may read the folder data.
type operator struct {
	*program
	url, group, key, token string
}

// groups keeps the tests' beams apart.
var groups atomic.Int32

func startTracker(t *testing.T, flags string) *operator {
	o := &operator{group: fmt.Sprintf("239.192.79.%d:7777", groups.Add(1)%256), url: "http://127.0.0.1:0"}
	o.restart(t, flags)
	o.key = strings.TrimSpace(succeed(t, "key --state state"))
	return o
}

func (o *operator) restart(t *testing.T, flags string) {
	if o.program != nil && o.stop() != 0 {
		t.Fatal("the tracker failed")
	}
	_, address, _ := strings.Cut(o.url, "//")
	o.program = start(t, fmt.Sprintf("tracker --no-dht --state state --dir data --iface lo --rate 100mbit --listen %s --group %s %s", address, o.group, flags))
	o.url = strings.TrimSuffix(lastEvent[readyEvent](t, o.await(`"event":"ready"`)).URL, "/announce")
}

func succeed(t *testing.T, line string, args ...string) string {
	t.Helper()
	status, stdout, stderr := call(t.Context(), append(strings.Fields(line), args...)...)
	if status != 0 {
		t.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return stdout
}

// do runs one of the operator's commands.
func (o *operator) do(line string, args ...string) string {
	o.t.Helper()
	return succeed(o.t, line, append(args, "--tracker", o.url, "--token", o.token)...)
}

func (o *operator) status() api.Status {
	return lastEvent[statusEvent](o.t, o.do("status --json")).Status
}

func (o *operator) receive(flags string, args ...string) *program {
	return start(o.t, fmt.Sprintf("receive --iface lo --group %s --key %s %s", o.group, o.key, flags), args...)
}

// add starts a client for each folder.
func (o *operator) add(torrent string, dirs ...string) (clients []*program) {
	for _, dir := range dirs {
		clients = append(clients, start(o.t, "add --no-dht --iface lo --seed "+torrent+" --dir "+dir))
	}
	return clients
}

// request makes an HTTP request, with headers as names and values in turn.
func (o *operator) request(method, path, body string, headers ...string) (int, string) {
	r := must.Get(http.NewRequestWithContext(o.t.Context(), method, o.url+path, strings.NewReader(body)))
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
		if pair[0] == "Host" {
			r.Host = pair[1]
		}
	}
	response, err := http.DefaultClient.Do(r)
	must.Do(err)
	defer response.Body.Close()
	return response.StatusCode, string(must.Get(io.ReadAll(response.Body)))
}

func wantSame(t *testing.T, original string, copies ...string) {
	t.Helper()
	for _, path := range copies {
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, must.Get(os.ReadFile(original))) {
			t.Errorf("%s is not a copy of %s: %v", path, original, err)
		}
	}
}

// wantSky waits for the clients, and checks that the sky brought them most of a torrent.
func wantSky(t *testing.T, name string, clients []*program) {
	t.Helper()
	for _, client := range clients {
		if got := client.complete(name); got.FromSky < got.Bytes/2 {
			t.Errorf("%d of %d bytes came from the sky", got.FromSky, got.Bytes)
		}
	}
}

func asJSON[T any](v T) string { return string(must.Get(json.Marshal(v))) }
