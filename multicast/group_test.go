package multicast

import (
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestGroupsReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"239.1.2.3:7": "239.1.2.3:7", "udp://@239.1.2.3:7": "239.1.2.3:7", "[FF15::77]:7": "[ff15::77]:7",
		"10.0.0.1@232.1.2.3:7": "10.0.0.1@232.1.2.3:7", "[fd00::1]@[ff3e::8000:1]:7": "fd00::1@[ff3e::8000:1]:7",
	} {
		g, err := ParseGroup(" " + text + "\n")
		if err != nil || g.String() != want || must.Get(ParseGroup(want)) != g {
			t.Errorf("%q: %v, %v", text, g, err)
		}
	}
	for text, want := range map[string]string{
		"239.1.2.3":           "port",
		"10.0.0.1:7":          "multicast",
		"232.1.2.3:7":         "SOURCE@",
		"[ff3e::8000:1]:7":    "SOURCE@",
		"fd00::1@232.1.2.3:7": "could send",
	} {
		if _, err := ParseGroup(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestCodePointsReadByNameOrNumber(t *testing.T) {
	for text, want := range map[string]DSCP{"af41": 34, "CS1": 8, "EF": 46, "08": 8, "0x2e": 46, "63": 63} {
		if d := DSCP(99); d.Set(text) != nil || d != want {
			t.Errorf("%q is %d", text, d)
		}
	}
	for _, text := range []string{"64", "AF51", "-1", ""} {
		if new(DSCP).Set(text) == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

// addDualLink returns both ends of a link whose near end has two addresses of each IP version.
func addDualLink(t *testing.T) (near, far string) {
	near = addLink(t, 0)
	testnet.IP(t, "addr", "add", "10.9.0.2/24", "dev", near)
	testnet.IP(t, "addr", "add", "fd00::1/64", "dev", near, "nodad")
	testnet.IP(t, "addr", "add", "fd00::2/64", "dev", near, "nodad")
	return near, raiseFarEnd(t, near)
}

func TestEveryKindOfGroupIsHeardAndOnlyFromItsSource(t *testing.T) {
	near, far := addDualLink(t)
	for ours, others := range map[string]string{
		"fd00::1@[ff15::77]:7777":     "fd00::2@[ff15::77]:7777",
		"[ff15::77]:7777":             "[ff15::78]:7777",
		"[ff12::77]:7777":             "[ff12::78]:7777",
		"10.9.0.2@232.1.2.3:7777":     "10.9.0.1@232.1.2.3:7777",
		"fd00::2@[ff35::8000:1]:7777": "fd00::1@[ff35::8000:1]:7777",
	} {
		for _, batch := range []bool{true, false} {
			var senders []Sender
			var receivers []Receiver
			for _, text := range []string{ours, others} {
				group := must.Get(ParseGroup(text))
				senders = append(senders, must.Get(dial(Outlet{Interface: near}, group, batch)))
				receivers = append(receivers, must.Get(listen(far, group, batch)))
			}
			if !reaches(senders[0], receivers[0], "ours") || !reaches(senders[1], receivers[1], "theirs") {
				t.Fatalf("%s or %s is not heard", ours, others)
			}
			send(senders[0], "end")
			requireNotHeardBeforeEnd(t, receivers[0], "theirs")
			for i := range senders {
				must.Do(senders[i].Close())
				must.Do(receivers[i].Close())
			}
		}
	}
}

func TestTTLAndDSCPAreOnThePackets(t *testing.T) {
	near, _ := addDualLink(t)
	for _, text := range []string{"239.192.0.9:7777", "[ff15::9]:7777"} {
		group := must.Get(ParseGroup(text))
		s := must.Get(Dial(Outlet{Interface: near, TTL: 17, DSCP: 34}, group))
		r := must.Get(Listen(near, group))
		raw := must.Get(net.ListenPacket("ip"+group.network()[3:]+":udp", ""))
		must.Do(raw.SetDeadline(time.Now().Add(20 * time.Second)))
		var ttl, class int
		buffer := make([]byte, 100)
		if group.Addr().Is4() {
			conn := must.Get(ipv4.NewRawConn(raw))
			reaches(s, r, "x")
			header, _, _, err := conn.ReadFrom(buffer)
			must.Do(err)
			ttl = header.TTL
			class = header.TOS
		} else {
			conn := ipv6.NewPacketConn(raw)
			must.Do(conn.SetControlMessage(ipv6.FlagHopLimit|ipv6.FlagTrafficClass, true))
			reaches(s, r, "x")
			_, control, _, err := conn.ReadFrom(buffer)
			must.Do(err)
			ttl = control.HopLimit
			class = control.TrafficClass
		}
		if ttl != 17 || class != 34<<2 {
			t.Errorf("%s: TTL %d, traffic class %d", text, ttl, class)
		}
		s.Close()
		r.Close()
		raw.Close()
	}
}

func TestAGroupIsAFlagValueAndKnowsItsHeader(t *testing.T) {
	var g Group
	for text, extra := range map[string]int{"239.1.2.3:7": 0, "[ff15::77]:7": 20} {
		if err := g.Set(text); err != nil || g.String() != text || g.ExtraHeader() != extra {
			t.Errorf("%s was read as %s, with %d extra bytes: %v", text, g, g.ExtraHeader(), err)
		}
	}
	if g.Set("10.0.0.1:7") == nil {
		t.Error("a host's address was accepted as a group")
	}
}
