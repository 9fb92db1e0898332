package e2e

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestStockClientsShareTheSwarm(t *testing.T) {
	binary := build(t)
	testnet.Require(t, "aria2c")
	testnet.Require(t, "transmission-cli")
	if err := lab.LibTorrent().Available(lab.DefaultScenario()); err != nil {
		t.Skip(err)
	}
	t.Run("libtorrent, aria2 and Transmission fetch from us", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) { s.Hosts, s.Dishes = 5, 2 })
		r.startTracker()
		r.startClients(r.Hosts[:2])
		libtorrent, aria2 := must.Get(r.StartStockPeer(r.Hosts[2])), r.Hosts[3]
		transmission := r.Hosts[4]
		r.check(os.WriteFile(filepath.Join(transmission.Home, "settings.json"), []byte(`{"dht-enabled": false, "lpd-enabled": false}`), 0o600))
		seeding := must.Get(transmission.Start("transmission-cli", "--no-portmap", "-g", transmission.Home, "-w", transmission.DataDir(), r.Torrent))
		_, err := aria2.Run(r.ctx, "aria2c", "--enable-dht=false", "--seed-time=0", "--dir", aria2.DataDir(), r.Torrent)
		r.check(err)
		r.check(r.CheckCopy(aria2))
		r.await(libtorrent, lab.Complete)
		for tick := time.Tick(100 * time.Millisecond); r.CheckCopy(transmission) != nil; <-tick {
			if r.check(r.ctx.Err()); seeding.Exited() {
				t.Fatal("Transmission has ended")
			}
		}
		r.wantSky(0.75, 1.3)
	})
	t.Run("we fetch from libtorrent through an ordinary tracker", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) { s.Hosts = 1 })
		r.check(r.StartStockOrigin(r.ctx))
		r.startClients(r.Hosts)
		if share := r.finish(1); share != 0 {
			t.Errorf("%.2f came from a sky that is not there", share)
		}
	})
}
