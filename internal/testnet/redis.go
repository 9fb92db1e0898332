package testnet

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Redis is a real Redis server for a test. It saves nothing to disk unless it is told to. It listens on a Unix socket,
// which can be reached from every network namespace.
type Redis struct {
	URL     string
	t       testing.TB
	socket  string
	options []string
	server  *exec.Cmd
}

// StartRedis starts a server that runs until the test ends, or skips the test if Redis is not installed. The options
// are passed to redis-server.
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

// Load restarts the server with the content of an RDB snapshot.
func (r *Redis) Load(snapshot []byte) {
	r.Kill()
	if err := os.WriteFile(filepath.Join(filepath.Dir(r.socket), "dump.rdb"), snapshot, 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.Start()
}

// Do runs a Redis command, and fails the test if the command fails.
func (r *Redis) Do(command ...string) {
	args := append([]string{"-e", "-s", r.socket}, command...)
	if out, err := exec.Command("redis-cli", args...).CombinedOutput(); err != nil {
		r.t.Fatalf("%s: %v: %s", command, err, out)
	}
}

// Start starts the server, and waits until it accepts connections. It is empty, or as it was at the last SAVE.
func (r *Redis) Start() {
	args := []string{"--port", "0", "--unixsocket", r.socket, "--save", "", "--dir", filepath.Dir(r.socket)}
	r.server = exec.Command("redis-server", append(args, r.options...)...)
	if err := r.server.Start(); err != nil {
		r.t.Fatal(err)
	}

	deadline := time.Now().Add(time.Minute)
	for {
		conn, err := net.Dial("unix", r.socket)
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Kill ends the server at once, as a crash would.
func (r *Redis) Kill() {
	if r.server.Process != nil {
		// Both fail if the server has ended already.
		_ = r.server.Process.Kill()
		_ = r.server.Wait()
	}
}
