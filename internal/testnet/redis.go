package testnet

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Redis is a real server that keeps nothing on disk. It listens on a Unix socket, which every network namespace
// can reach.
type Redis struct {
	URL     string
	t       testing.TB
	socket  string
	options []string
	server  *exec.Cmd
}

// StartRedis starts one until the test ends, or skips the test if it is not installed. The options go to redis-server.
func StartRedis(t testing.TB, options ...string) *Redis {
	Require(t, "redis-server")
	dir, err := os.MkdirTemp("", "redis") //nolint:usetesting // a test's own folder is too long for a socket's name
	if err != nil {
		t.Fatal(err)
	}
	r := &Redis{t: t, options: options, socket: filepath.Join(dir, "socket")}
	r.URL = "unix://" + r.socket
	t.Cleanup(func() {
		r.Kill()
		os.RemoveAll(dir)
	})
	r.Start()
	return r
}

// Load starts it again from a snapshot.
func (r *Redis) Load(snapshot []byte) {
	r.Kill()
	if err := os.WriteFile(filepath.Join(filepath.Dir(r.socket), "dump.rdb"), snapshot, 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.Start()
}

// Do runs a command.
func (r *Redis) Do(command ...string) {
	if out, err := exec.Command("redis-cli", append([]string{"-e", "-s", r.socket}, command...)...).CombinedOutput(); err != nil {
		r.t.Fatalf("%s: %v: %s", command, err, out)
	}
}

// Start starts it again: empty, or as it was at the last SAVE.
func (r *Redis) Start() {
	r.server = exec.Command("redis-server", "--port", "0", "--unixsocket", r.socket, "--save", "", "--dir", filepath.Dir(r.socket))
	r.server.Args = append(r.server.Args, r.options...)
	err := r.server.Start()
	for deadline := time.Now().Add(time.Minute); err == nil; time.Sleep(10 * time.Millisecond) {
		conn, failure := net.Dial("unix", r.socket)
		if failure == nil {
			conn.Close()
			return
		} else if time.Now().After(deadline) {
			err = failure
		}
	}
	r.t.Fatal(err)
}

// Kill is kill -9.
func (r *Redis) Kill() {
	if r.server.Process != nil {
		_, _ = r.server.Process.Kill(), r.server.Wait() // it may have ended already
	}
}
