package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"os/exec"
	"strings"

	"github.com/sattorrent/sattorrent/internal/units"
)

// batch feeds lines to a configuration tool inside the namespace.
func (ns *namespace) batch(ctx context.Context, tool, flag string, lines ...string) error {
	script := strings.Join(lines, "\n") + "\n"
	var out bytes.Buffer
	cmd := exec.CommandContext(ctx, tool, flag, "-")
	cmd.Stdin = strings.NewReader(script)
	cmd.Stdout = &out
	cmd.Stderr = &out
	err := ns.start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		return fmt.Errorf("%s %q: %w: %s", tool, script, err, bytes.TrimSpace(out.Bytes()))
	}
	return nil
}

func (ns *namespace) ip(ctx context.Context, lines ...string) error {
	return ns.batch(ctx, "ip", "-batch", lines...)
}

// shape limits what a device sends, headers included. A zero rate leaves it alone.
func (ns *namespace) shape(ctx context.Context, device string, rate units.Rate) error {
	if rate == 0 {
		return nil
	}
	return ns.batch(ctx, "tc", "-batch",
		fmt.Sprintf("qdisc replace dev %s root tbf rate %dbit burst 64k latency 100ms", device, int64(rate)))
}

// dropOutgoing makes sat0 drop all that it is asked to send, because a dish cannot transmit.
func (ns *namespace) dropOutgoing(ctx context.Context) error {
	return ns.batch(ctx, "tc", "-batch", "qdisc add dev sat0 root pfifo limit 0")
}

// dropIncoming drops some frames as they arrive on sat0. It acts before IP reassembly, so a sender whose packets
// are fragmented suffers the extra loss that it would on a real link.
func (ns *namespace) dropIncoming(ctx context.Context, loss float64, bursts Bursts) error {
	const draws = 1_000_000
	var rules []string
	if bursts.Drop > 0 {
		rules = append(rules, fmt.Sprintf("numgen inc mod %d >= %d drop", bursts.Pass+bursts.Drop, bursts.Pass))
	}
	if lost := int(math.Round(loss * draws)); lost > 0 {
		// nft refuses "< draws", which a total loss would need.
		rules = append(rules, fmt.Sprintf("numgen random mod %d <= %d drop", draws, lost-1))
	}
	if len(rules) == 0 {
		return nil
	}
	return ns.batch(ctx, "nft", "-f",
		"table netdev loss {", "chain dish {", "type filter hook ingress device sat0 priority 0",
		strings.Join(rules, "\n"), "}", "}")
}

// setSysctls turns off the kernel features that would disturb a measurement. It must run before the namespace has
// devices, since they take their settings from "default".
func (ns *namespace) setSysctls() error {
	settings := map[string]string{
		// The route back to a sender on the sky is over the ground.
		"ipv4/conf/all/rp_filter":     "0",
		"ipv4/conf/default/rp_filter": "0",
		// Neighbour discovery would show in the byte counters.
		"ipv6/conf/default/disable_ipv6": "1",
		// Bridge filtering costs time on each frame, and may reassemble fragments.
		"bridge/bridge-nf-call-iptables": "0",
	}
	return ns.enter(func() error {
		for name, value := range settings {
			err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	})
}

// linksRunning returns nil if each device that is up also has its carrier.
func (ns *namespace) linksRunning() error {
	return ns.enter(func() error {
		links, err := net.Interfaces()
		for _, link := range links {
			if link.Flags&(net.FlagUp|net.FlagRunning) == net.FlagUp {
				return fmt.Errorf("%s has no carrier", link.Name)
			}
		}
		return err
	})
}
