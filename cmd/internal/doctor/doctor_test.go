package doctor

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// fixture is a made-up host whose interface sat0 hears a beam on the in-memory channel. It starts out healthy.
type fixture struct {
	config Config
	sat0   net.Interface
	proc   fstest.MapFS
	// procLater holds the files that change while the doctor listens.
	procLater fstest.MapFS
	listenErr error
	status    multicast.Status
	faults    multicast.Faults

	silent  bool // nothing is sent
	noise   bool // what is sent is not frames
	signer  ed25519.PrivateKey
	sentTo  netip.AddrPort // the group that the beacons name
	payload int            // the bytes in each symbol
}

func keyOf(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func newFixture() *fixture {
	group := must.Get(multicast.ParseGroup("239.1.1.1:7777"))
	key := keyOf(1)
	return &fixture{
		config:    Config{Group: group, Key: key.Public().(ed25519.PublicKey), Time: time.Second},
		sat0:      net.Interface{Name: "sat0", MTU: 1500, Flags: net.FlagUp | net.FlagMulticast},
		proc:      fstest.MapFS{},
		procLater: fstest.MapFS{},
		status:    multicast.Status{Buffer: multicast.WantedBuffer},
		signer:    key,
		sentTo:    group.AddrPort,
		payload:   1400,
	}
}

func file(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text)} }

// filterSilences sets rp_filter for an interface, and stops the beam as the filter would.
func (f *fixture) filterSilences(iface, setting string) {
	f.proc["sys/net/ipv4/conf/"+iface+"/rp_filter"] = file(setting + "\n")
	f.silent = true
}

// count sets a kernel counter, as it is before the doctor listens and after.
func (f *fixture) count(path, row, name string, before, after int) {
	const format = "Other: %[2]s\nOther: 7\n%[1]s: First %[2]s\n%[1]s: 9 %[3]d\n"
	f.proc[path] = file(fmt.Sprintf(format, row, name, before))
	f.procLater[path] = file(fmt.Sprintf(format, row, name, after))
}

// socket gives a receiver in memory the status of a real one.
type socket struct {
	multicast.Receiver
	status multicast.Status
}

func (s socket) Status() multicast.Status { return s.status }

// broadcast sends a beacon and nine symbols every 20 ms, for most of the examination.
func (f *fixture) broadcast(sky *multicast.Memory) {
	seq := wire.Seq(1 << 32)
	send := func(body wire.Body) {
		seq++
		datagram := wire.Append(nil, seq, body, f.signer)
		if f.noise {
			datagram = []byte("some other program's packet")
		}
		must.Get(sky.Send([][]byte{datagram}))
	}
	for range 40 {
		send(wire.Beacon{Interval: 100 * time.Millisecond, Rate: 5e6, Group: f.sentTo})
		for range 9 {
			send(wire.Raw{Of: wire.KindSymbol, Bytes: make([]byte, f.payload)})
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// examine examines the host, which also has an interface eth0 that hears nothing. It needs a synctest bubble.
func (f *fixture) examine(ctx context.Context) (findings []Finding, err error) {
	var sky, lan multicast.Memory
	h := host{
		interfaces: []net.Interface{{Name: "eth0", MTU: 1500, Flags: net.FlagUp | net.FlagMulticast}, f.sat0},
		kernel:     kernel{f.proc},
		listen: func(iface string, _ multicast.Group) (multicast.Receiver, error) {
			if iface == "eth0" {
				return lan.Listen(multicast.Faults{}), nil
			}
			return socket{sky.Listen(f.faults), f.status}, f.listenErr
		},
	}
	var examining sync.WaitGroup
	examining.Go(func() { findings, err = h.examine(ctx, f.config) })
	synctest.Wait()
	maps.Copy(f.proc, f.procLater)
	if !f.silent {
		f.broadcast(&sky)
	}
	examining.Wait()
	return findings, err
}

func TestEachFaultGetsItsFindings(t *testing.T) {
	const deaf = "beacons:problem"
	for _, c := range []struct {
		name   string
		change func(*fixture)
		faults string // every finding that is not OK
		says   string // part of some text or remedy
	}{
		{"healthy", func(*fixture) {}, "", "sat0 hears a beam of 5 Mbit/s, signed with the right key"},
		{"no key is given", func(f *fixture) { f.config.Key = nil }, "", "to check whose it is"},
		{"silence", func(f *fixture) { f.silent = true }, deaf, "lets in UDP port 7777"},
		{"noise", func(f *fixture) { f.noise = true }, deaf, "400 packets came"},
		{"another key", func(f *fixture) { f.signer = keyOf(2) }, "key:problem", "signed with another key"},
		{"another interface is named", func(f *fixture) { f.config.Iface = "eth0" }, deaf, "nothing came"},
		{"a gateway changes the group", func(f *fixture) {
			f.sentTo = netip.MustParseAddrPort("239.2.2.2:7777")
		}, deaf, "--sent-to 239.2.2.2:7777"},
		{"the doctor is told of the gateway", func(f *fixture) {
			f.config.SentTo = must.Get(multicast.ParseGroup("239.2.2.2:7777"))
			f.sentTo = f.config.SentTo.AddrPort
		}, "", "signed with the right key"},

		{"the dish is down", func(f *fixture) { f.sat0.Flags = 0 }, "interface:warning " + deaf, "set sat0 up"},
		{"it cannot join", func(f *fixture) {
			f.listenErr = errors.New("no buffer space")
		}, "interface:warning " + deaf, "sat0: no buffer space"},
		{"it claims no multicast", func(f *fixture) {
			f.sat0.Flags = net.FlagUp
		}, "interface:warning " + deaf, "set sat0 multicast on"},
		{"it claims no multicast, but is named", func(f *fixture) {
			f.sat0.Flags = net.FlagUp
			f.config.Iface = "sat0"
		}, "", "sat0 hears"},

		{"a strict filter", func(f *fixture) {
			f.filterSilences("sat0", "1")
		}, "rp_filter:warning " + deaf, "strict on sat0,"},
		{"a loose filter on all", func(f *fixture) {
			f.filterSilences("all", "2")
		}, "rp_filter:warning " + deaf, "loose on eth0, sat0,"},
		{"a filter that drops", func(f *fixture) {
			f.filterSilences("sat0", "1")
			f.count("net/netstat", "TcpExt", "IPReversePathFilter", 100, 140)
		}, "rp_filter:problem " + deaf, "dropped 40 packets"},
		{"a filter that lets the beam pass", func(f *fixture) {
			f.filterSilences("sat0", "1")
			f.silent = false
		}, "", "not in the way"},

		{"a small buffer", func(f *fixture) { f.status.Buffer = 200 << 10 }, "buffer:warning", "rmem_max"},
		{"an overflow", func(f *fixture) { f.status.Drops = 12 }, "buffer:warning", "overflowed by 12"},
		{"some loss", func(f *fixture) { f.faults.Loss = 0.2 }, "loss:warning", "the dish's aim"},
		{"only small frames pass", func(f *fixture) {
			f.faults.Loss = 0.7
			f.payload = 100
		}, "mtu:problem loss:problem", "only small frames arrive"},
		{"fragments", func(f *fixture) {
			f.count("net/snmp", "Ip", "ReasmOKs", 5, 365)
		}, "mtu:warning", "in fragments"},
		{"a small MTU", func(f *fixture) {
			f.sat0.MTU = 1280
			f.payload = 100
		}, "mtu:warning", "--mtu 1280"},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture()
				c.change(f)
				findings := must.Get(f.examine(t.Context()))
				var faults []string
				for _, finding := range findings {
					if finding.Verdict != OK {
						faults = append(faults, finding.Check+":"+string(finding.Verdict))
					}
				}
				if strings.Join(faults, " ") != c.faults || !strings.Contains(fmt.Sprint(findings), c.says) {
					t.Errorf("want the faults %q and the words %q, got %q", c.faults, c.says, findings)
				}
			})
		})
	}
}

func TestAnInterruptedExaminationFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(100*time.Millisecond, cancel)
		if _, err := newFixture().examine(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAHostWithoutInterfacesIsAProblem(t *testing.T) {
	findings := must.Get(host{kernel: kernel{fstest.MapFS{}}}.examine(t.Context(), Config{}))
	if len(findings) != 1 || findings[0].Verdict != Problem {
		t.Errorf("got %q", findings)
	}
}
