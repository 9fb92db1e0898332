package lab

import (
	"context"
	"fmt"
	"slices"
)

// UDPCast is multicast on the sky, in slices that every receiver acknowledges over the ground. fec is
// udp-sender's --fec setting, such as "8x4/128", or empty to repair by retransmission alone.
func UDPCast(fec string) Contender {
	name := "udpcast"
	if fec != "" {
		name += " FEC " + fec
	}
	common := []string{"--nokbd", "--no-progress", "--interface", "sat0", "--mcast-rdv-address", groupIP}
	return Contender{
		Name: name,
		available: func(s Scenario) error {
			if err := s.singleFile(); err != nil {
				return err
			}
			return installed("udp-sender", "udp-receiver")
		},
		receive: func(t *Trial, host *Host) (*receiver, error) {
			if !host.hasDish() {
				return nil, nil
			}
			args := []string{"udp-receiver", "--nosync", "--file", t.CopyPath(host)}
			return startReceiver(host, "Transfer complete", slices.Concat(args, common)...)
		},
		send: func(_ context.Context, t *Trial, receivers []*receiver) error {
			args := []string{
				"udp-sender", "--full-duplex", "--file", t.CopyPath(t.Origin),
				// The receivers' own hellos cannot leave their dishes, so the sender repeats its hello every 100 ms.
				"--rexmit-hello-interval", "100",
			}
			if t.scenario.OneWay {
				args = append(args, "--async", "--autostart", "5")
			} else {
				args = append(args, "--min-receivers", fmt.Sprint(len(receivers)))
			}
			if rate := int64(t.scenario.SkyRate); rate > 0 {
				args = append(args, "--max-bitrate", fmt.Sprintf("%dk", rate*99/100/1000))
			}
			if fec != "" {
				args = append(args, "--fec", fec)
			}
			_, err := t.Origin.Start(slices.Concat(args, common)...)
			return err
		},
	}
}
