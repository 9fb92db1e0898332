package e2e

import (
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

func gossiping(broadcast string) func(*lab.Scenario) {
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
	talk := map[string]lab.Talk{}
	for _, broadcast := range []string{"off", "metadata"} {
		r := newRig(t, binary, gossiping(broadcast))
		r.start()
		if share := r.finish(len(r.Hosts)); share > 0 {
			t.Errorf("%s: %.2f came from the sky", broadcast, share)
		}
		talk[broadcast] = r.Talk()
	}
	on := talk["metadata"]
	off := talk["off"]
	if on.Haves > off.Haves/10 || off.Haves < 1000 || on.PeerBytes-on.CrossingBytes < on.PeerBytes/4 {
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
			r := newRig(t, binary, gossiping("metadata"))
			r.startTracker()
			r.startSeed(r.Hosts[5]) // since the tracker's own dies with it
			r.startClients(r.Hosts[:5])
			r.Until(func() bool { return r.Talk().PeerBytes >= 2*r.Size })
			before := r.Talk().Haves
			fault(r)
			r.finish(5)
			if r.Talk().Haves-before < 100 {
				t.Errorf("haves went only from %d to %d", before, r.Talk().Haves)
			}
		})
	}
}
