package main

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
)

// operator is a tracker on loopback that may read the folder "data", with what its operator needs to reach it.
type operator struct {
	*program
	url, group, key, token string
}

// groups keeps the tests' beams apart.
var groups atomic.Int32

// newOperator returns a tracker that is not started yet. Its ports stay free for it over restarts.
func newOperator(group string) *operator {
	return &operator{group: group, url: fmt.Sprint("http://127.0.0.1:", freePort())}
}

func startTracker(t *testing.T, flags string) *operator {
	o := newOperator(fmt.Sprintf("239.192.79.%d:7777", groups.Add(1)%256))
	o.restart(t, flags)
	o.key = strings.TrimSpace(succeed(t, "key --state state"))
	return o
}

// restart stops the tracker if it is running, and starts it at the same address with these flags.
func (o *operator) restart(t *testing.T, flags string) {
	if o.program != nil && o.stop() != 0 {
		t.Fatal("the tracker failed")
	}
	const tracker = "tracker --no-dht --state state --dir data --iface lo --rate 100mbit"
	_, address, _ := strings.Cut(o.url, "//")
	o.program = start(t, fmt.Sprintf("%s --listen %s --group %s %s", tracker, address, o.group, flags))
	o.awaitReady()
}

// awaitReady waits until the tracker serves, and learns its URL.
func (o *operator) awaitReady() {
	o.t.Helper()
	ready := lastEvent[readyEvent](o.t, o.await(`"event":"ready"`))
	o.url = strings.TrimSuffix(ready.URL, "/announce")
}

// do runs one of the operator's commands.
func (o *operator) do(line string, args ...string) string {
	o.t.Helper()
	return succeed(o.t, line, append(args, "--tracker", o.url, "--token", o.token)...)
}

// publish runs 'publish' with these arguments.
func (o *operator) publish(line string, args ...string) publishedEvent {
	o.t.Helper()
	return lastEvent[publishedEvent](o.t, o.do("publish --json "+line, args...))
}

func (o *operator) status() api.Status {
	return lastEvent[statusEvent](o.t, o.do("status --json")).Status
}

// receive starts a one-way site on the tracker's beam.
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
	got := o.send(method, o.url+path, body, headers...)
	return got.status, got.body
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
