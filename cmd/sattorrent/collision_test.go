package main

import (
	"crypto/sha1"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// writeColliding gives the tracker a fleet key of zeros, and writes two private torrents whose stream ids
// are then equal. It returns their names, each of which is a file under data and a NAME.torrent.
func writeColliding() (names []string) {
	must.Do(os.Mkdir("state", 0o700))
	must.Do(os.WriteFile("state/fleet.key", []byte(strings.Repeat("0", 64)), 0o600))
	infoOf := func(name string) string {
		const format = "d6:lengthi%de4:name%[1]d:%s12:piece lengthi16384e6:pieces20:%s7:privatei1ee"
		return fmt.Sprintf(format, len(name), name, sha1.Sum([]byte(name)))
	}
	seen := map[wire.Stream]string{}
	for n := 0; names == nil; n++ {
		name := fmt.Sprint("f", n)
		id := wire.SealKey{}.Stream(sha1.Sum([]byte(infoOf(name))))
		if other, taken := seen[id]; taken {
			names = []string{other, name}
		}
		seen[id] = name
	}
	for _, name := range names {
		must.Do(os.WriteFile("data/"+name, []byte(name), 0o644))
		must.Do(os.WriteFile(name+".torrent", []byte("d4:info"+infoOf(name)+"e"), 0o644))
	}
	return names
}

// receiveByOwnKey checks that the key which the flags give for a torrent opens it.
func (o *operator) receiveByOwnKey(t *testing.T, name, flags string) {
	t.Helper()
	key := succeed(t, "key --seal --torrent "+name+".torrent "+flags)
	must.Do(os.WriteFile(name+".keys", []byte(key), 0o600))
	receiver := o.receive("--key-file "+name+".keys --dir", t.TempDir())
	wantSame(t, "data/"+name, receiver.complete(name).Path)
	receiver.stop()
}

func TestTorrentsWithOneStreamIDStayApartOverARestart(t *testing.T) {
	slow(t)
	workIn(t)
	names := writeColliding()
	const publish = "--carousel --publish %s.torrent --publish %s.torrent"
	o := startTracker(t, fmt.Sprintf(publish, names[0], names[1]))
	status, metrics := o.request("GET", "/metrics", "")
	if status != 200 || strings.Count(metrics, "sattorrent_torrent_size_bytes{") != 2 {
		t.Errorf("/metrics: %d: %.300s", status, metrics)
	}
	for _, name := range names {
		o.receiveByOwnKey(t, name, "--state state")
	}
	o.restart(t, fmt.Sprintf(publish, names[1], names[0]))
	for _, name := range names {
		o.receive("--key-file "+name+".keys --dir", t.TempDir()).complete(name)
	}
}

func TestAWithdrawnTorrentsStreamIDIsNotGivenToAnother(t *testing.T) {
	slow(t)
	workIn(t)
	names := writeColliding()
	o := startTracker(t, "--carousel")
	must.Do(os.WriteFile("fleet.keys", []byte(succeed(t, "key --state state --seal")), 0o600))
	receiver := o.receive("--key-file fleet.keys --dir inbox")
	o.do("publish --dir data " + names[0] + ".torrent")
	receiver.complete(names[0])
	o.do("unpublish " + names[0])
	o.do("publish --dir data " + names[1] + ".torrent")
	receiver.complete(names[1])

	// The id travels with a backup, here to a store that several trackers could share.
	o.do("tracker backup saved")
	store := "--store " + testnet.StartRedis(t).URL
	succeed(t, "tracker restore saved "+store)
	o.restart(t, "--carousel --state other "+store)
	o.receiveByOwnKey(t, names[1], store)
}
