package multicast

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func group(n byte) Group {
	return Group{AddrPort: netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 192, 0, n}), 7777)}
}

func send(s Sender, texts ...string) {
	var datagrams [][]byte
	for _, text := range texts {
		datagrams = append(datagrams, []byte(text))
	}
	must.Get(s.Send(datagrams))
}

// hear returns at least the next n datagrams. After 20 s it closes r, and returns those that have come.
func hear(r Receiver, n int) (texts []string) {
	timeout := time.AfterFunc(20*time.Second, func() { r.Close() })
	defer timeout.Stop()
	batch := new(Batch)
	for len(texts) < n {
		if err := r.Receive(batch); err != nil {
			break
		}
		for b := range batch.All() {
			texts = append(texts, string(b))
		}
	}
	return texts
}

func numbers(n int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprintf("%04d", i))
	}
	return texts
}

// These open a socket on an interface for group(n), until the test ends.
type (
	dialFunc   func(iface string, n byte) Sender
	listenFunc func(iface string, n byte) Receiver
)

// withBothSockets runs a test with the batched sockets and with the portable ones.
func withBothSockets(t *testing.T, test func(t *testing.T, to dialFunc, from listenFunc)) {
	testnet.RequirePrivate(t)
	for _, batch := range []bool{true, false} {
		t.Run(fmt.Sprint("batch=", batch), func(t *testing.T) {
			test(t, func(iface string, n byte) Sender {
				s := must.Get(dial(Outlet{Interface: iface}, group(n), batch))
				t.Cleanup(func() { s.Close() })
				return s
			}, func(iface string, n byte) Receiver {
				r := must.Get(listen(iface, group(n), batch))
				t.Cleanup(func() { r.Close() })
				return r
			})
		})
	}
}

// addLink makes a veth link with the address 10.9.n.1, and returns the name of its near end.
func addLink(t *testing.T, n int) string {
	name := fmt.Sprint("sat", n)
	testnet.IP(t, "link", "add", name, "up", "type", "veth", "peer", "name", "far"+name)
	t.Cleanup(func() { testnet.IP(t, "link", "del", name) })
	testnet.IP(t, "addr", "add", fmt.Sprintf("10.9.%d.1/24", n), "dev", name)
	return name
}

func TestOnlyTheJoinedGroupArrives(t *testing.T) {
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		ours := from("", 1)
		theirs := from("", 2)
		must.Do(ours.Rejoin())
		send(to("lo", 2), "theirs")
		want := numbers(2*BatchSize + 1)
		send(to("lo", 1), want...)
		if got := hear(ours, len(want)); !slices.Equal(got, want) {
			t.Errorf("heard %v", got)
		}
		if got := hear(theirs, 1); !slices.Equal(got, []string{"theirs"}) {
			t.Errorf("the other group heard %v", got)
		}
	})
}

func TestEveryInterfaceIsHeardHoweverMany(t *testing.T) {
	if testing.Short() {
		t.Skip("the kernel is slow to delete so many links")
	}
	testnet.RequirePrivate(t)
	for n := range 24 {
		addLink(t, n)
	}
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		r := from("", 1)
		send(to("sat23", 1), "last")
		if !slices.Equal(hear(r, 1), []string{"last"}) {
			t.Errorf("not heard; joined on %v", r.Status().Interfaces)
		}
	})
}

func TestANamedInterfaceIsTheOnlyOneUsed(t *testing.T) {
	testnet.RequirePrivate(t)
	link := addLink(t, 0)
	wide := must.Get(Listen("", group(1)))
	oneInterface := must.Get(Listen(link, group(1)))
	defer wide.Close()
	defer oneInterface.Close()
	for _, iface := range []string{"lo", link} {
		s := must.Get(Dial(Outlet{Interface: iface}, group(1)))
		send(s, iface)
		s.Close()
	}
	if got := hear(oneInterface, 1); !slices.Equal(got, []string{link}) {
		t.Errorf("heard %v", got)
	}
}

func TestKernelDropsAreCountedAndCloseWakesTheReader(t *testing.T) {
	testnet.RequirePrivate(t)
	r := must.Get(Listen("lo", group(1)))
	s := must.Get(Dial(Outlet{Interface: "lo"}, group(1)))
	defer s.Close()
	send(s, slices.Repeat([]string{string(make([]byte, 30_000))}, 2000)...)
	if status := r.Status(); status.Drops == 0 || status.Buffer == 0 {
		t.Errorf("%+v", status)
	}
	go r.Close()
	var err error
	batch := new(Batch)
	for err == nil {
		err = r.Receive(batch)
	}
	if !errors.Is(err, net.ErrClosed) {
		t.Error(err)
	}
}

func TestTheMemoryChannelLosesDelaysAndReorders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Memory
		delayed := m.Listen(Faults{Delay: 300 * time.Millisecond})
		bursty := m.Listen(Faults{Pass: 3, Drop: 2})
		jittery := m.Listen(Faults{Jitter: time.Second})
		lossy := m.Listen(Faults{Loss: 0.1})
		thinned := Lossy(m.Listen(Faults{}), 0.1, 0)
		start := time.Now()
		all := numbers(1000)
		send(&m, all...)
		if got := hear(delayed, 1000); !slices.Equal(got, all) || time.Since(start) != 300*time.Millisecond {
			t.Errorf("%d came after %v", len(got), time.Since(start))
		}
		if got := hear(bursty, 1000); len(got) != 600 || got[3] != "0005" {
			t.Errorf("%d came through the bursts", len(got))
		}
		if got := hear(jittery, 1000); slices.IsSorted(got) || !slices.Equal(slices.Sorted(slices.Values(got)), all) {
			t.Error("jitter should reorder, and lose nothing")
		}
		for _, r := range []Receiver{lossy, thinned} {
			if n := len(hear(r, 1000)); n < 870 || n > 930 {
				t.Errorf("%d came through 10%% loss", n)
			}
		}
	})
}

func TestDatagramsKeepTheirBoundsThroughOffload(t *testing.T) {
	withBothSockets(t, func(t *testing.T, to dialFunc, from listenFunc) {
		s := to("lo", 1)
		r := from("lo", 1)
		random := rand.New(rand.NewPCG(1, 1))
		for range 50 {
			var texts []string
			for len(texts) < 40 {
				size := []int{1, 100, 1440, 1472, 4000}[random.IntN(5)]
				for range 1 + random.IntN(12) {
					texts = append(texts, strings.Repeat(string(rune('0'+len(texts))), size))
				}
			}
			send(s, texts...)
			if !slices.Equal(hear(r, len(texts)), texts) {
				t.Fatal("what was heard is not what was sent")
			}
		}
	})
}

func TestAPacketCostsNoAllocation(t *testing.T) {
	testnet.RequirePrivate(t)
	r := must.Get(Listen("lo", group(1)))
	s := must.Get(Dial(Outlet{Interface: "lo"}, group(1)))
	defer r.Close()
	defer s.Close()
	frames := slices.Repeat([][]byte{make([]byte, 1440)}, BatchSize)
	batch := new(Batch)
	each := testing.AllocsPerRun(50, func() {
		unheard := must.Get(s.Send(frames))
		for unheard > 0 {
			must.Do(r.Receive(batch))
			unheard -= batch.Len()
		}
	})
	if each > BatchSize/4 {
		t.Errorf("%v allocations for a batch of %d", each, BatchSize)
	}
}

func TestAnOverflowIsMarkedWhereItHappened(t *testing.T) {
	testnet.RequirePrivate(t)
	r := must.Get(Listen("lo", group(1)))
	s := must.Get(Dial(Outlet{Interface: "lo"}, group(1)))
	defer r.Close()
	defer s.Close()
	send(s, slices.Repeat([]string{string(make([]byte, 40_000))}, 1000)...)
	if fill := r.Status().Fill; fill < 0.7 {
		t.Errorf("a full socket has a fill of %v", fill)
	}
	batch := new(Batch)
	for !batch.Drained {
		must.Do(r.Receive(batch))
		if batch.Spilled {
			t.Fatal("a datagram from before the overflow is marked")
		}
	}
	for _, want := range []bool{true, false} {
		send(s, "after")
		if r.Receive(batch) != nil || batch.Spilled != want {
			t.Errorf("spilled is %v, want %v", batch.Spilled, want)
		}
	}
}

func TestTheMemoryChannelDropsWhatNobodyReadsAndFallsSilentWhenClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Memory
		r := m.Listen(Faults{})
		must.Do(r.Rejoin())
		send(&m, slices.Repeat([]string{"early"}, maxInFlight+3)...)
		if got := hear(r, maxInFlight); len(got) != maxInFlight || r.Status().Drops != 3 {
			t.Errorf("%d came, and %d were dropped", len(got), r.Status().Drops)
		}

		send(&m, "before")
		must.Do(m.Close())
		send(&m, "after")
		if got := hear(r, 2); !slices.Equal(got, []string{"before"}) {
			t.Errorf("heard %v", got)
		}
	})
}
