package e2e

import (
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

// proxiedSwarm is a scenario with many small pieces, whose ground traffic the proxy counts.
func proxiedSwarm(broadcast string) func(*lab.Scenario) {
	return func(s *lab.Scenario) {
		s.Hosts = 6
		s.Size = 6 << 20
		s.PieceSize = 32 << 10
		s.OriginRate = 16e6
		s.HostRate = 10e6
		s.Proxied = true
		s.TrackerFlags = []string{"--broadcast", broadcast}
		s.ClientFlags = []string{"--peer-coding", "off"}
	}
}

func TestMetadataOnTheSkyReplacesHaves(t *testing.T) {
	binary := build(t)
	traffic := map[string]lab.Traffic{}
	for _, broadcast := range []string{"off", "metadata"} {
		r := newRig(t, binary, proxiedSwarm(broadcast))
		r.start()
		if share := r.finish(len(r.Hosts)); share > 0 {
			t.Errorf("%s: %.2f came from the sky", broadcast, share)
		}
		traffic[broadcast] = r.Traffic()
	}
	on := traffic["metadata"]
	off := traffic["off"]
	betweenHosts := on.PeerBytes - on.CrossingBytes // The origin is in an autonomous system of its own.
	if on.Haves > off.Haves/10 || off.Haves < 1000 || betweenHosts < on.PeerBytes/4 {
		t.Errorf("with metadata %+v, and without %+v", on, off)
	}
}

func TestEveryCopyIsWholeThoughTheMetadataStops(t *testing.T) {
	binary := build(t)
	for name, fault := range map[string]func(*rig){
		"the sky dies":          func(r *rig) { r.Check(r.CutSky(r.Ctx)) },
		"the tracker is killed": func(r *rig) { r.tracker.Kill() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, binary, proxiedSwarm("metadata"))
			r.startTracker()
			r.startSeed(r.Hosts[5]) // The tracker's own seed dies with it.
			r.startClients(r.Hosts[:5])
			r.Until(func() bool { return r.Traffic().PeerBytes >= 2*r.Size })
			before := r.Traffic().Haves
			fault(r)
			r.finish(5)
			if r.Traffic().Haves-before < 100 {
				t.Errorf("haves went only from %d to %d", before, r.Traffic().Haves)
			}
		})
	}
}
