package multicast

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestOnlyAPossibleInterfaceIsWorthWaitingFor(t *testing.T) {
	testnet.RequirePrivate(t)
	for name, mayAppear := range map[string]bool{"sat9": true, "10.0.0.1": false, "sat/9": false} {
		_, err := Interface(name)
		if err == nil || errors.Is(err, ErrAbsent) != mayAppear || !strings.Contains(err.Error(), "has lo") {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := Listen("sat9", group(1)); !errors.Is(err, ErrAbsent) {
		t.Errorf("listening on a missing interface: %v", err)
	}
	if _, err := Dial(Outlet{Interface: "sat9"}, group(1)); !errors.Is(err, ErrAbsent) {
		t.Errorf("sending on a missing interface: %v", err)
	}
	foreign := must.Get(ParseGroup("10.9.9.9@232.1.1.1:7777"))
	if _, err := Dial(Outlet{Interface: "lo"}, foreign); !errors.Is(err, ErrAbsent) {
		t.Errorf("sending from another host's address: %v", err)
	}
	if _, err := Follow("10.0.0.1", group(1)); err == nil {
		t.Error("Follow waits for an interface that cannot exist")
	}
}

func TestAnAddressLeadsToItsInterface(t *testing.T) {
	testnet.RequirePrivate(t)
	link := addLink(t, 0)
	for address, want := range map[string]string{"10.9.0.1": link, "127.0.0.9": "lo"} {
		if ifi, err := InterfaceOf(netip.MustParseAddr(address)); err != nil || ifi.Name != want {
			t.Errorf("%s is on %q: %v", address, ifi.Name, err)
		}
	}
	if _, err := InterfaceOf(netip.MustParseAddr("10.9.0.2")); !errors.Is(err, ErrAbsent) {
		t.Errorf("a neighbour's address: %v", err)
	}
}

func TestFollowTracksInterfacesAsTheyComeAndGo(t *testing.T) {
	testnet.RequirePrivate(t)
	synctest.Test(t, func(t *testing.T) {
		named := must.Get(Follow("sat0", group(1)))
		defer named.Close()
		all := must.Get(Follow("", group(2)))
		defer all.Close()
		joinedAfterUpdate := func(r Receiver) bool {
			time.Sleep(followInterval)
			synctest.Wait()
			return slices.Contains(r.Status().Interfaces, "sat0")
		}

		testnet.IP(t, "link", "add", "sat0", "up", "type", "veth", "peer", "name", "farsat0")
		if !joinedAfterUpdate(named) || !joinedAfterUpdate(all) {
			t.Error("the new interface was not joined")
		}
		testnet.IP(t, "link", "del", "sat0")
		if joinedAfterUpdate(all) {
			t.Error("the deleted interface is still joined")
		}
	})
}
