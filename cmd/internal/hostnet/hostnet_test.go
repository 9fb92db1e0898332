package hostnet

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/multicast"
)

func TestMain(m *testing.M) { testnet.Main(m) }

// plugIn makes an interface with an address, until the test ends.
func plugIn(t *testing.T, name, address string, mtu int) {
	testnet.IP(t, "link", "add", name, "mtu", fmt.Sprint(mtu), "up", "type", "veth", "peer", "name", name+"-far")
	t.Cleanup(func() { testnet.IP(t, "link", "del", name) })
	testnet.IP(t, "link", "set", name+"-far", "up")
	testnet.IP(t, "address", "add", address+"/24", "dev", name)
}

func TestAMissingInterfaceMayComeButAWrongPortWillNot(t *testing.T) {
	if err := CheckInterface("absent0"); !IsLate(err) {
		t.Errorf("a missing interface is not late: %v", err)
	}
	if _, err := ResolveTCP("127.0.0.1:no-such-service"); err == nil || IsLate(err) {
		t.Errorf("a wrong port gives %v", err)
	}
}

func TestAnAddressLeavesLoopbackButNotForALaterTunnel(t *testing.T) {
	testnet.RequirePrivate(t)
	var own Address
	if got := own.Get(); !got.IsLoopback() {
		t.Fatal("with no interface, it is", got)
	}

	plugIn(t, "lan0", "10.73.0.1", 1500)
	testnet.IP(t, "route", "add", "default", "dev", "lan0")
	if got := own.Get(); got.String() != "10.73.0.1" {
		t.Fatal("with one interface, it is", got)
	}

	plugIn(t, "tunnel0", "10.74.0.1", 1500)
	testnet.IP(t, "route", "replace", "default", "dev", "tunnel0")
	if routed, _ := OwnAddress(); routed.String() != "10.74.0.1" {
		t.Fatal("the route is not by the tunnel, but by", routed)
	}
	if got := own.Get(); got.String() != "10.73.0.1" {
		t.Error("it has moved to", got)
	}
}

// awaitingSender returns a Sender whose interface does not exist yet, and the channel that TooNarrow writes to.
func awaitingSender(t *testing.T, iface string) (*Sender, <-chan error) {
	testnet.RequirePrivate(t)
	narrow := make(chan error, 1)
	s := &Sender{
		Outlet:    multicast.Outlet{Interface: iface, TTL: 1},
		Group:     must.Get(multicast.ParseGroup(routeProbe)),
		Log:       slog.New(slog.DiscardHandler),
		MTU:       1500,
		TooNarrow: func(err error) { narrow <- err },
	}
	if err := s.Dial(); !IsLate(err) {
		t.Fatal("dialling gives", err)
	}
	s.Follow()
	t.Cleanup(func() { s.Close() })
	return s, narrow
}

func TestASenderSendsOnceItsInterfaceComes(t *testing.T) {
	s, _ := awaitingSender(t, "dvb0")
	frames := [][]byte{[]byte("frame")}
	if _, err := s.Send(frames); !errors.Is(err, errNoInterface) {
		t.Fatal("with no interface, sending gives", err)
	}

	plugIn(t, "dvb0", "10.75.0.1", 1500)
	deadline := time.Now().Add(time.Minute)
	for {
		_, err := s.Send(frames)
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestASenderRefusesALateInterfaceThatIsTooNarrow(t *testing.T) {
	_, narrow := awaitingSender(t, "dvb1")
	plugIn(t, "dvb1", "10.76.0.1", 1300)
	select {
	case err := <-narrow:
		if want := "dvb1 has an MTU of 1300, and the beam is planned for 1500"; err.Error() != want {
			t.Error(err)
		}
	case <-time.After(time.Minute):
		t.Fatal("it has said nothing")
	}
}
