package client

import (
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
)

func TestASiteIsWarnedOnlyWhenUDPCostsItTheSky(t *testing.T) {
	c := newContent(t)
	sky := startSky(t, c)
	withBeam := sample.UDPTracker(t, "127.0.0.1:0", announce.Response{SkyNeedsHTTP: true})
	ordinary := sample.UDPTracker(t, "127.0.0.1:0", announce.Response{})
	for name, want := range map[string]struct {
		trackers []string
		warnings int
	}{
		"only the UDP URL":    {[]string{withBeam, ordinary}, 1},
		"the HTTP URL too":    {[]string{withBeam, sky.url}, 0},
		"an ordinary tracker": {[]string{ordinary}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var log logBuffer
			config := sky.site()
			config.Trackers = want.trackers
			config.Log = log.logger()
			d := open(t, config)
			// The test takes the loop's place, so that it knows when every answer has been applied.
			var announcing sync.WaitGroup
			announcing.Go(func() { d.announcers.Run(t.Context()) })
			t.Cleanup(announcing.Wait)
			l := newLoop(d)
			for range want.trackers {
				l.applyAnswer(t.Context(), <-d.answers)
			}
			l.link.stop()
			if got := log.count("asked over UDP"); got != want.warnings {
				t.Errorf("%d warnings, want %d", got, want.warnings)
			}
		})
	}
}
