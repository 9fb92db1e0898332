package main

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

// asProgram is a variable that makes the test binary act as the program, for tests that need a process.
const asProgram = "TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	testnet.Main(m)
}

func TestBadInputGetsOneMessageAndTheRightStatus(t *testing.T) {
	t.Chdir(t.TempDir())
	writeRandom("good/f", 100_000)
	writeRandom("changed/f", 100_000)
	overwrite("changed/f", 0, []byte("other bytes"))
	must.Do(os.WriteFile("broken.torrent", []byte("d8:announce"), 0o644))
	call(t.Context(), "create", "good/f")
	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())

	const tracker = "tracker --no-dht --state state --listen 127.0.0.1:0 --broadcast off "
	for _, c := range []struct {
		call   string
		status int
		names  string
	}{
		{"nonsense", exitUsage, "nonsense"},
		{"add", exitUsage, ".torrent file, URL"},
		{"info broken.torrent", exitUsage, "broken.torrent"},
		{"create missing", exitUsage, "missing"},
		{"create good/f -o changed/f", exitUsage, "in the way"},
		{"demo missing", exitUsage, "missing"},
		{"add --no-dht broken.torrent", exitUsage, "broken.torrent"},
		{"add --no-dht f.torrent --iface nope0", exitUsage, "nope0"},
		{"add --no-dht f.torrent --tracker nope", exitUsage, "--tracker"},
		{"add --no-dht f.torrent --peer 127.0.0.1:9 --port " + port, exitFailed, port},
		{"add --no-dht f.torrent --peer 127.0.0.1:9 --dir good/f/inside", exitFailed, "good/f"},
		{tracker + "--publish f.torrent --dir nowhere", exitUsage, "nowhere"},
		{tracker + "--publish f.torrent --dir changed", exitUsage, "changed/f"},
		{"add --no-dht f.torrent --mode quick", exitUsage, "sky-only"},
		{"add --no-dht f.torrent --peer-coding yes", exitUsage, "--peer-coding"},
		{tracker + "--coding rs", exitUsage, "--coding"},
		{tracker + "--broadcast all", exitUsage, "metadata"},
		{tracker + "--metadata-share 0.5", exitUsage, "percentage"},
		{tracker + "--metadata-share 95%", exitUsage, "90%"},
		{tracker + "--locations broken.torrent", exitUsage, "broken.torrent: it has no line"},
		{tracker + "--asn-db broken.torrent", exitUsage, "MaxMind"},
		{tracker + "--iface 10.0.0.1", exitUsage, "no network interface"},
		{"doctor --iface nope0", exitUsage, "nope0"},
		{"daemon --no-dht --state state --iface /dev/dvb0", exitUsage, "/dev/dvb0"},
		{"daemon --no-dht --state state --peer nope", exitUsage, "--peer"},
		{tracker + "--listen 127.0.0.1:nope", exitUsage, "--listen"},
		{tracker + "--group 10.0.0.1:7", exitUsage, "multicast group"},
		{tracker + "--rate 36", exitUsage, "36"},
		{tracker + "--threshold 0", exitUsage, "--threshold"},
		{tracker + "--ttl 256", exitUsage, "--ttl"},
		{tracker + "--tls-cert broken.torrent", exitUsage, "--tls-key"},
		{tracker + "--tls-cert broken.torrent --tls-key broken.torrent", exitUsage, "PEM"},
		{tracker + "--open-beam", exitUsage, "needs a broadcast"},
		{"receive", exitUsage, "sattorrent key"},
		{"receive --key abc", exitUsage, "64"},
		{"receive --key seal-00", exitUsage, "--key-file"},
		{"receive --key-file broken.torrent --key " + strings.Repeat("0", 64), exitUsage, "line 1"},
		{"status --tracker ftp://x", exitUsage, "--tracker"},
		{"status --tracker 127.0.0.1:9", exitFailed, "cannot reach"},
		{tracker + "--listen " + taken.Addr().String(), exitFailed, port},
	} {
		status, _, stderr := call(t.Context(), strings.Fields(c.call)...)
		if status != c.status || !strings.Contains(stderr, c.names) || strings.Count(stderr, "sattorrent: ") != 1 {
			t.Errorf("%s: status %d, want %d and a message naming %q:\n%s", c.call, status, c.status, c.names, stderr)
		}
	}
}
