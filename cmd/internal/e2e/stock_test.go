package e2e

import (
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func requireStock(t *testing.T) {
	testnet.Require(t, "aria2c", "transmission-cli")
	if err := lab.LibTorrent().Available(lab.DefaultScenario()); err != nil {
		t.Skip(err)
	}
}

func (r *rig) startTransmission(host *lab.Host) *lab.Process {
	const settings = `{"dht-enabled": false, "lpd-enabled": false, "utp-enabled": false}`
	r.Check(os.WriteFile(filepath.Join(host.Home, "settings.json"), []byte(settings), 0o600))
	return must.Get(host.Start("transmission-cli", "--no-portmap", "-p", "6881", "-g", host.Home,
		"-w", host.DataDir(), r.Torrent))
}

// fetchWithStock has libtorrent, aria2 and Transmission fetch the content, on a host each.
func (r *rig) fetchWithStock(hosts []*lab.Host) {
	libtorrent := must.Get(r.StartStockPeer(hosts[0]))
	aria2 := hosts[1]
	transmission := hosts[2]
	seeding := r.startTransmission(transmission)
	// aria2 speaks to UDP trackers through its DHT's socket, which here knows no node.
	_, err := aria2.Run(r.Ctx, "aria2c", "--enable-dht=true", "--seed-time=0", "--dir", aria2.DataDir(), r.Torrent)
	r.Check(err)
	r.Check(r.CheckCopy(aria2))
	r.Await(libtorrent, lab.Complete)
	r.Until(func() bool {
		return r.CheckCopy(hosts[0]) == nil && (r.CheckCopy(transmission) == nil || seeding.Exited())
	})
	r.Check(r.CheckCopy(transmission))
}

// retarget makes the torrent name the tracker under another scheme.
func (r *rig) retarget(scheme string) {
	t := must.Get(torrentfile.Load(r.Torrent))
	t.Trackers = nil
	r.Check(os.WriteFile(r.Torrent, t.Metainfo(strings.Replace(r.TrackerURL("/announce"), "http", scheme, 1)), 0o644))
}

func TestStockClientsShareTheSwarm(t *testing.T) {
	binary := build(t)
	requireStock(t)
	t.Run("libtorrent, aria2 and Transmission fetch from us", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) {
			s.Hosts = 5
			s.Dishes = 2
		})
		r.startTracker()
		r.startClients(r.Hosts[:2])
		r.fetchWithStock(r.Hosts[2:])
		r.wantSky(0.75, 1.3)
	})
	t.Run("and by magnet", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) { s.Size = 2 << 20 })
		r.startTracker("--broadcast", "off", "--interval", "5s")
		r.Torrent = r.magnet()
		r.fetchWithStock(r.Hosts)
	})
	for _, scheme := range []string{"http", "udp"} {
		t.Run("we fetch from libtorrent through opentracker over "+scheme, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, binary, func(s *lab.Scenario) {
				s.Hosts = 1
				s.Size = 2 << 20
			})
			r.retarget(scheme)
			r.Check(r.StartStockOrigin(r.Ctx))
			r.startClients(r.Hosts)
			if share := r.finish(1); share != 0 {
				t.Errorf("%.2f came from a sky that is not there", share)
			}
		})
		t.Run("they fetch from each other through our tracker over "+scheme, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, binary, func(s *lab.Scenario) { s.Size = 2 << 20 })
			r.retarget(scheme)
			tracker := must.Get(r.Origin.Start(binary, "tracker", "--no-dht", "--broadcast", "off", "--interval", "5s"))
			r.Await(tracker, "^tracking")
			r.Await(must.Get(r.StartStockPeer(r.Origin)), `"announced"`)
			r.fetchWithStock(r.Hosts)
			r.Until(func() bool {
				route := "/scrape?info_hash=" + url.QueryEscape(string(r.InfoHash[:]))
				scrape := must.Get(r.Origin.Get(r.Ctx, r.TrackerURL(route)))
				// Two will do, because aria2 may exit without announcing that it has completed.
				return regexp.MustCompile(`10:downloadedi[23]e`).Match(scrape)
			})
		})
	}
}
