package e2e

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

func TestViewersSettleOnTheLayersThatTheirLinksCarry(t *testing.T) {
	const length = 60 // seconds of video
	const change = 12 // the second at which each link changes its speed
	binary := build(t)
	testnet.Require(t, "ffmpeg", "ffprobe")
	r := newRig(t, binary, func(s *lab.Scenario) {
		s.Hosts = 5
		s.Size = 1
	})
	r.Torrent = filepath.Join(r.Origin.DataDir(), "v.torrent")
	makeNoise := fmt.Sprintf(
		"ffmpeg -f lavfi -i nullsrc=s=160x96:r=24:d=%d -vf noise=alls=60:allf=t -preset ultrafast v.mp4", length)
	must.Get(r.Origin.Run(r.Ctx, strings.Fields(makeNoise)...))
	must.Get(r.Origin.Run(r.Ctx, binary, "create", "--layered", "v.mp4", "--video-rate", "1200kbit", "--private",
		"-o", r.Torrent))

	// speeds[n] is a link for n layers. It is a quarter faster than they need, and for all three a half faster.
	speeds := []units.Rate{0}
	for i, f := range must.Get(torrentfile.Load(r.Torrent)).Files {
		speeds = append(speeds, speeds[i]+units.Rate(f.Size*8/length*5/4))
	}
	speeds[3] += speeds[3] / 5
	r.Await(must.Get(r.StartClient(r.Origin, binary, "--seed", "--port", "6881")), lab.Complete)

	var viewers sync.WaitGroup
	// Each pair is the layers that a host's link can carry before the change and after it.
	for i, layers := range [][2]int{{1, 1}, {2, 2}, {3, 3}, {1, 3}, {3, 1}} {
		host := r.Hosts[i]
		r.Check(r.SetRate(r.Ctx, host, speeds[layers[0]]))
		seed := r.Origin.Addr.String() + ":6881"
		viewer, url, err := r.StartViewer(r.Ctx, host, binary, "--window", "6s", "--peer", seed)
		r.Check(err)
		player := must.Get(host.Start("ffmpeg", "-nostdin", "-v", "error", "-xerror", "-i", url,
			"-fps_mode", "passthrough", "-enc_time_base", "1/24", "-f", "framecrc", "-"))
		after := speeds[layers[1]]
		viewers.Go(func() {
			_, waitErr := viewer.WaitLine(r.Ctx, fmt.Sprintf(`"at_s":(%d|%d|%d)\b`, change, change+1, change+2))
			rateErr := r.SetRate(r.Ctx, host, after)
			status, playErr := player.Wait(r.Ctx)
			if err := errors.Join(waitErr, rateErr, playErr); err != nil || status != 0 || player.Stderr() != "" {
				t.Errorf("%v: %v, status %d: %s", layers, err, status, player.Stderr())
			}

			played := layersPlayed(player.Stdout(), length)
			t.Log(layers, played)
			early := mean(played[:change])
			late := mean(played[length-20 : length-5])
			movedWrongWay := layers[0] != layers[1] && (early > late) != (layers[0] > layers[1])
			if movedWrongWay || math.Abs(late-float64(layers[1])) > 0.5 {
				t.Errorf("on a link for %d layers and then %d, it played %.1f and %.1f",
					layers[0], layers[1], early, late)
			}
		})
	}
	viewers.Wait()
}

// layersPlayed returns the layers that were played in each second, from ffmpeg's list of frames. One, two and three
// layers give 6, 12 and 24 frames a second.
func layersPlayed(framecrc string, seconds int) []float64 {
	played := make([]float64, seconds)
	for line := range strings.Lines(framecrc) {
		var stream, frame int
		if _, err := fmt.Sscanf(line, "%d, %d,", &stream, &frame); err == nil && frame/24 < seconds {
			played[frame/24]++
		}
	}
	for i, frames := range played {
		played[i] = math.Log2(frames / 3)
	}
	return played
}

func mean(values []float64) (m float64) {
	for _, v := range values {
		m += v / float64(len(values))
	}
	return m
}

func TestTheSkyCarriesViewersWhoseGroundCannot(t *testing.T) {
	r := newRig(t, build(t), func(s *lab.Scenario) {
		s.Hosts = 4
		s.HostRate = 1e6
		s.PieceSize = 128 << 10
	})
	r.startTracker()
	var viewers sync.WaitGroup
	for _, host := range r.Hosts {
		viewers.Go(func() {
			if clock, err := r.Watch(r.Ctx, host, r.binary, 2e6); err != nil || clock.Stalls > 0 {
				t.Errorf("%+v, %v", clock, err)
			}
		})
	}
	viewers.Wait()
}
