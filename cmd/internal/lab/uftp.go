package lab

import (
	"context"
	"fmt"
	"strings"
)

const (
	uftpPort   = 1044
	uftpBuffer = "4194304"
)

// UFTP is multicast on the sky, repaired in rounds by requests that return over the ground.
func UFTP() Contender {
	return Contender{
		Name: "uftp",
		available: func(s Scenario) error {
			if err := s.singleFile(); err != nil {
				return err
			}
			return installed("uftp", "uftpd")
		},
		receive: func(_ *Trial, host *Host) (*receiver, error) {
			if !host.hasDish() {
				return nil, nil
			}
			return startReceiver(host, "File transfer complete",
				"uftpd", "-d", "-q", "-I", "sat0", "-B", uftpBuffer, "-U", uftpID(host), "-D", host.DataDir())
		},
		send: sendUFTP,
	}
}

func sendUFTP(ctx context.Context, t *Trial, receivers []*receiver) error {
	// Naming the receivers lets it start as soon as all have answered.
	var ids []string
	for _, r := range receivers {
		listening := func(context.Context) error { return r.host.checkListening("udp", uftpPort) }
		if err := await(ctx, r.Process, listening); err != nil {
			return err
		}
		ids = append(ids, uftpID(r.host))
	}
	_, err := t.Origin.Start("uftp", "-I", "sat0", "-B", uftpBuffer,
		"-H", strings.Join(ids, ","),
		"-R", fmt.Sprint(int64(t.scenario.sendRate())*95/100/1000), // in kbit/s, and without the link's headers
		"-b", fmt.Sprint(t.skyMTU()-80), // leaves room for its own header, UDP's and IP's
		"-r", fmt.Sprintf("%.3f", 0.05+t.scenario.Delay.Seconds()), // its first guess at the round trip
		t.CopyPath(t.Origin))
	return err
}

func uftpID(host *Host) string { return fmt.Sprintf("0x%x", host.Addr.AsSlice()) }
