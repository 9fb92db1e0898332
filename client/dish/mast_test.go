package dish

import (
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestAZeroMastListensOnARealSocket(t *testing.T) {
	testnet.RequirePrivate(t)
	b := newBench(t)
	c := b.config()
	c.Channel.Group = "239.1.1.1:7777"
	d := must.Get(new(Mast).Dish(c))
	defer d.Close()

	sender := must.Get(
		multicast.Dial(multicast.Outlet{Interface: "lo"}, must.Get(multicast.ParseGroup(c.Channel.Group))),
	)
	defer sender.Close()
	sample.Eventually(t, "a beacon", func() bool {
		must.Get(sender.Send([][]byte{b.frame(wire.Roster{Stream: stream}), b.beaconFrame()}))
		return d.State().Hearing
	})
}

func TestAnUnusableChannelIsRefused(t *testing.T) {
	b := newBench(t)
	mast := memoryMast(new(multicast.Memory))
	for name, spoil := range map[string]func(*Config){
		"no group":       func(c *Config) { c.Channel.Group = "" },
		"a short key":    func(c *Config) { c.Channel.Key = c.Channel.Key[1:] },
		"no symbol size": func(c *Config) { c.Channel.SymbolSize = 0 },
		"a short seal":   func(c *Config) { c.Channel.Seal = []byte{1} },
	} {
		c := b.config()
		spoil(&c)
		if _, err := mast.Dish(c); err == nil {
			t.Errorf("a channel with %s is accepted", name)
		}
	}
}
