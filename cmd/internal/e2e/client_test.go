package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func (r *rig) magnet() string { return must.Get(torrentfile.Load(r.Torrent)).Magnet() }

func (r *rig) giveCopy(host *lab.Host) {
	r.Check(os.WriteFile(r.CopyPath(host), must.Get(os.ReadFile(r.CopyPath(r.Origin))), 0o644))
}

// fetch downloads on a host, checks the copy and removes it.
func (r *rig) fetch(host *lab.Host, source string, flags ...string) {
	r.T.Helper()
	_, err := host.Run(r.Ctx, append([]string{r.binary, "add", source, "--dir", host.DataDir()}, flags...)...)
	r.Check(err)
	r.Check(r.CheckCopy(host))
	r.Check(os.Remove(r.CopyPath(host)))
}

func TestWeFetchFromStockClientsByFileAndByMagnet(t *testing.T) {
	binary := build(t)
	requireStock(t)
	for name, seed := range map[string]func(*rig, *lab.Host){
		"libtorrent": func(r *rig, h *lab.Host) { must.Get(r.StartStockPeer(h)) },
		"libtorrent that insists on encryption": func(r *rig, h *lab.Host) {
			must.Get(r.StartStockPeer(h, "in_enc_policy=0", "allowed_enc_level=2"))
		},
		"aria2": func(r *rig, h *lab.Host) {
			must.Get(h.Start("aria2c", "--enable-dht=false", "--listen-port=6881", "-V", "--seed-ratio=0",
				"--dir", h.DataDir(), r.Torrent))
		},
		"Transmission": func(r *rig, h *lab.Host) { r.startTransmission(h) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, binary, func(s *lab.Scenario) { s.Size = 2 << 20 })
			r.giveCopy(r.Hosts[0])
			seed(r, r.Hosts[0])
			peer := r.Hosts[0].Addr.String() + ":6881"
			byFile := must.Get(r.StartClient(r.Hosts[1], binary, "--peer", peer))
			r.fetch(r.Hosts[2], r.magnet()+"&x.pe="+peer, "--no-dht")
			r.Await(byFile, lab.Complete)
			r.Check(r.CheckCopy(r.Hosts[1]))
		})
	}
}

// makeV2 is a Python script that has libtorrent make a torrent of a file. Its arguments are the file, the torrent,
// and 1 for v2 only or 0 for a hybrid.
const makeV2 = `import libtorrent as lt, os, sys
files = lt.file_storage()
lt.add_files(files, sys.argv[1])
made = lt.create_torrent(files, 16384, flags=int(sys.argv[3]) and lt.create_torrent.v2_only)
lt.set_piece_hashes(made, os.path.dirname(sys.argv[1]))
open(sys.argv[2], "wb").write(lt.bencode(made.generate()))
`

func TestV2AndHybridWithLibtorrent(t *testing.T) {
	binary := build(t)
	requireStock(t)
	for v2Only, name := range []string{"hybrid", "v2"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, binary, func(s *lab.Scenario) {
				s.Hosts = 4
				// The hashes of more than 512 pieces come in several messages, each with a proof.
				s.Size = 513<<14 + 100
				s.HostRate = 0
			})
			must.Get(r.Origin.Run(r.Ctx, "/usr/bin/python3", "-I", "-c", makeV2,
				r.CopyPath(r.Origin), r.Torrent, fmt.Sprint(v2Only)))
			theirs := r.Hosts[0]
			ours := r.Hosts[1]
			r.giveCopy(theirs)
			seed := must.Get(r.StartStockPeer(theirs))
			r.Await(seed, lab.Complete)
			r.fetch(ours, r.magnet(), "--no-dht", "--peer", theirs.Addr.String()+":6881")
			r.fetch(r.Hosts[2], r.Torrent, "--no-dht", "--peer", theirs.Addr.String()+":6881")
			seed.Kill()

			if v2Only == 0 {
				made := filepath.Join(ours.Home, "made.torrent")
				must.Get(ours.Run(r.Ctx, binary, "create", r.CopyPath(r.Origin), "--hybrid", "--piece-size", "16k",
					"-o", made))
				if got := must.Get(torrentfile.Load(made)).Magnet(); got != r.magnet() {
					t.Errorf("we made %s, and libtorrent %s", got, r.magnet())
				}
			}
			r.startTracker("--broadcast", "off")
			link := r.magnet() + "&tr=" + r.TrackerURL("/announce")
			metainfo := must.Get(torrentfile.Load(r.Torrent)).Metainfo(r.TrackerURL("/announce"))
			r.Check(os.WriteFile(r.Torrent, metainfo, 0o644))
			for i, source := range []string{r.Torrent, link} {
				r.Torrent = source
				peer := must.Get(r.StartStockPeer(r.Hosts[2+i]))
				r.Await(peer, lab.Complete)
				r.Until(func() bool { return r.CheckCopy(r.Hosts[2+i]) == nil })
				peer.Kill()
			}
		})
	}
}

func TestPeersAreFoundWithoutATracker(t *testing.T) {
	binary := build(t)
	requireStock(t)
	t.Run("over a DHT, whose nodes are kept", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) {
			s.Hosts = 4
			s.Size = 1 << 20
		})
		router := r.Hosts[0].Addr.String() + ":6881"
		for _, host := range r.Hosts[:2] { // These two ask for a torrent that does not exist, and serve as DHT nodes.
			must.Get(host.Start(binary, "add", strings.Repeat("1", 40), "--port", "6881", "--dht-node", router))
		}
		r.giveCopy(r.Hosts[2])
		must.Get(r.StartStockPeer(r.Hosts[2], "enable_dht=1", "dht_bootstrap_nodes="+router,
			"dht_restrict_routing_ips=0", "dht_restrict_search_ips=0"))
		link := "magnet:?xt=urn:btih:" + r.InfoHash.String()
		r.fetch(r.Hosts[3], link, "--dht-node", router)
		r.fetch(r.Hosts[3], link, "--dht-node", "127.0.0.1:9")
	})
	t.Run("by peer exchange", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, binary, func(s *lab.Scenario) { s.Size = 2 << 20 })
		r.giveCopy(r.Hosts[0])
		r.Await(must.Get(r.StartClient(r.Hosts[0], binary, "--seed", "--port", "6881")), lab.Complete)
		// The middle peer downloads too slowly to be a source, so the last one must learn of the seed from it.
		between := must.Get(r.StartClient(r.Hosts[1], binary, "--port", "6881", "--download-limit", "1kB/s",
			"--peer", r.Hosts[0].Addr.String()+":6881"))
		r.Await(between, `"peers":1`)
		r.fetch(r.Hosts[2], r.Torrent, "--no-dht", "--peer", r.Hosts[1].Addr.String()+":6881")
	})
}

func TestTwentyKillsCostLittle(t *testing.T) {
	r := newRig(t, build(t), func(s *lab.Scenario) {
		s.Hosts = 1
		s.Size = 96 << 20
		s.PieceSize = 256 << 10
		s.OriginRate = 0
		s.HostRate = 0
	})
	// The tracker limits its own rate. A shaped link would lose the tenth of a second in its queue at each kill,
	// whatever the client does.
	r.startTracker("--broadcast", "off", "--upload-limit", "80mbit")
	random := rand.New(rand.NewPCG(7, 7))
	host := r.Hosts[0]
	ground := func() float64 { return float64(must.Get(r.Counters()).Ground) / float64(r.Size) }
	for i := range 20 {
		client := must.Get(r.StartClient(host, r.binary))
		at := (float64(i) + random.Float64()) / 21
		r.Until(func() bool { return ground() > at })
		client.Kill()
		if _, err := os.Stat(r.CopyPath(host)); err == nil {
			t.Fatal("an unfinished file has its final name")
		}
		time.Sleep(50 * time.Millisecond)
	}
	r.Await(must.Get(r.StartClient(host, r.binary)), lab.Complete)
	r.Check(r.CheckCopy(host))

	// Compare that with a download that is left alone.
	killed := ground()
	r.Check(os.Remove(r.CopyPath(host)))
	r.fetch(host, r.Torrent, "--no-dht")
	twice := killed/(ground()-killed) - 1
	t.Logf("%.1f%% was fetched twice", 100*twice)
	if twice >= 0.1 {
		t.Fail()
	}
}

func TestDoctorNamesRPFilterAndLoss(t *testing.T) {
	r := newRig(t, build(t), func(s *lab.Scenario) {
		s.Hosts = 1
		s.Loss = 0.2
	})
	r.startTracker("--carousel")
	host := r.Hosts[0]
	// verdicts returns the doctor's exit status, followed by each of its findings.
	verdicts := func() string {
		doctor := must.Get(host.Start(r.binary, "doctor", r.Torrent, "--json", "--time", "1500ms"))
		got := fmt.Sprint(must.Get(doctor.Wait(r.Ctx)))
		for line := range strings.Lines(doctor.Stdout()) {
			var f struct{ Check, Verdict string }
			r.Check(json.Unmarshal([]byte(line), &f))
			got += " " + f.Check + ":" + f.Verdict
		}
		return got
	}
	want := func(pattern string) {
		t.Helper()
		if got := verdicts(); !regexp.MustCompile(pattern).MatchString(got) {
			t.Errorf("%s, want %s", got, pattern)
		}
	}
	want(`^0 tracker:ok .*beacons:ok mtu:ok loss:warning`)
	must.Get(host.Run(r.Ctx, "ip", "link", "set", "sat0", "mtu", "1280"))
	want(`^1 .*mtu:problem`)
	must.Get(host.Run(r.Ctx, "sh", "-ec", "ip route flush dev sat0; echo 1 >/proc/sys/net/ipv4/conf/sat0/rp_filter"))
	want(`^1 .*rp_filter:problem .*beacons:problem`)
}
