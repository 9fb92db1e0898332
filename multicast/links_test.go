package multicast

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

// raiseFarEnd brings up the other end of a link and returns its name. Both ends are on this host, so the far end is
// told to accept packets from the host's own addresses.
func raiseFarEnd(t *testing.T, link string) string {
	t.Helper()
	far := "far" + link
	for setting, value := range map[string]string{
		"all/rp_filter":       "0",
		far + "/rp_filter":    "0",
		far + "/accept_local": "1",
	} {
		if err := os.WriteFile("/proc/sys/net/ipv4/conf/"+setting, []byte(value), 0o644); err != nil {
			t.Skipf("needs to change network sysctls: %v", err)
		}
	}
	testnet.IP(t, "link", "set", far, "up")
	return far
}

// reaches reports whether a datagram from s arrives at r. It sends repeatedly, since a new link drops everything until
// the kernel has noticed its carrier.
func reaches(s Sender, r Receiver, text string) bool {
	stop := make(chan struct{})
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			_, _ = s.Send([][]byte{[]byte(text)})
			select {
			case <-stop:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	defer func() {
		close(stop)
		<-stopped
	}()
	for {
		if got := hear(r, 1); len(got) == 0 || slices.Contains(got, text) {
			return len(got) > 0
		}
	}
}

// requireNotHeardBeforeEnd reads from r until the datagram "end", and fails the test if unwanted comes first.
func requireNotHeardBeforeEnd(t *testing.T, r Receiver, unwanted string) {
	t.Helper()
	for {
		got := hear(r, 1)
		if len(got) == 0 || slices.Contains(got, unwanted) {
			t.Fatalf("heard %v while waiting for the end", got)
		}
		if slices.Contains(got, "end") {
			return
		}
	}
}

func TestALinkOffTheDefaultRouteIsTheOnlyOneCrossed(t *testing.T) {
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		routed := addLink(t, 0)
		beam := addLink(t, 1)
		gateway := raiseFarEnd(t, routed)
		dish := raiseFarEnd(t, beam)
		testnet.IP(t, "route", "add", "default", "dev", routed)
		atGateway := from(gateway, 1)
		atDish := from(dish, 1)
		if !reaches(to(routed, 1), atGateway, "routed") || !reaches(to(beam, 1), atDish, "beam") {
			t.Fatal("a link carries nothing")
		}
		send(to(routed, 1), "end")
		requireNotHeardBeforeEnd(t, atGateway, "beam")
	})
}

func TestALinkThatGoesDownIsHeardOnceItIsUp(t *testing.T) {
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		link := addLink(t, 0)
		s := to(link, 1)
		r := from(raiseFarEnd(t, link), 1)
		if !reaches(s, r, "before") {
			t.Fatal("not heard at first")
		}
		testnet.IP(t, "link", "set", link, "down")
		testnet.IP(t, "link", "set", "far"+link, "down")
		if n, err := s.Send([][]byte{{1}}); n != 0 || err == nil || !strings.Contains(err.Error(), link) {
			t.Errorf("sent %d on a link that is down: %v", n, err)
		}
		testnet.IP(t, "link", "set", link, "up")
		raiseFarEnd(t, link)
		if !reaches(s, r, "after") {
			t.Error("not heard again")
		}
	})
}

func TestRejoinFindsALinkThatWasMadeAnew(t *testing.T) {
	for name, iface := range map[string]string{"named": "farsat0", "all": ""} {
		t.Run(name, func(t *testing.T) {
			withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
				link := addLink(t, 0)
				far := raiseFarEnd(t, link)
				s := to(link, 1)
				r := from(iface, 1)
				testnet.IP(t, "link", "del", link)
				if err := r.Rejoin(); (err != nil) != (iface != "") || slices.Contains(r.Status().Interfaces, far) {
					t.Errorf("with the link gone, joined on %v: %v", r.Status().Interfaces, err)
				}
				testnet.IP(t, "link", "add", link, "up", "type", "veth", "peer", "name", far)
				testnet.IP(t, "addr", "add", "10.9.0.1/24", "dev", link)
				raiseFarEnd(t, link)
				err := r.Rejoin()
				if err != nil || !slices.Contains(r.Status().Interfaces, far) || !reaches(s, r, "back") {
					t.Errorf("not heard; joined on %v: %v", r.Status().Interfaces, err)
				}
			})
		})
	}
}

func TestADatagramOverTheMTUIsRefusedAfterThoseBeforeIt(t *testing.T) {
	withBothSockets(t, func(t *testing.T, to dialFunc, _ listenFunc) {
		n, err := to(addLink(t, 0), 1).Send([][]byte{{1}, make([]byte, 1472), make([]byte, 1473), {1}})
		if n != 2 || err == nil {
			t.Errorf("sent %d: %v", n, err)
		}
	})
}

func TestANamedInterfaceIsTheOnlyOneHeardInIPv6(t *testing.T) {
	testnet.RequirePrivate(t)
	g := must.Get(ParseGroup("[ff15::77]:7777"))
	var senders []Sender
	var receivers []Receiver
	for n := range 2 {
		link := addLink(t, n)
		raiseFarEnd(t, link)
		testnet.IP(t, "addr", "add", fmt.Sprintf("fd0%d::1/64", n), "dev", link, "nodad")
		s := must.Get(Dial(Outlet{Interface: link}, g))
		r := must.Get(Listen(link, g))
		t.Cleanup(func() {
			s.Close()
			r.Close()
		})
		senders = append(senders, s)
		receivers = append(receivers, r)
		if n == 0 && !reaches(s, r, "first") {
			t.Fatal("not heard")
		}
	}
	reaches(senders[1], receivers[1], "other")
	send(senders[0], "end")
	requireNotHeardBeforeEnd(t, receivers[0], "other")
}

func TestASourceIsHeardHoweverOftenItsLinkIsMadeAnew(t *testing.T) {
	if testing.Short() {
		t.Skip("the kernel is slow to delete so many links")
	}
	testnet.RequirePrivate(t)
	link := addLink(t, 0)
	g := must.Get(ParseGroup("10.9.0.1@232.1.1.1:7777"))
	r := must.Get(Listen(link, g))
	defer r.Close()
	for range 22 { // more than the twenty memberships that a socket can hold
		testnet.IP(t, "link", "del", link)
		testnet.IP(t, "link", "add", link, "up", "type", "veth", "peer", "name", "far"+link)
		must.Do(r.Rejoin())
	}
	testnet.IP(t, "addr", "add", "10.9.0.1/24", "dev", link)
	s := must.Get(Dial(Outlet{Interface: link}, g))
	defer s.Close()
	if !reaches(s, r, "back") {
		t.Error("not heard")
	}
}
