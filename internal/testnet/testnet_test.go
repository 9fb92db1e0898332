package testnet

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func TestOnlyLoopbackIsUp(t *testing.T) {
	RequirePrivate(t)
	links, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, link := range links {
		if up, loopback := link.Flags&net.FlagUp != 0, link.Flags&net.FlagLoopback != 0; up != loopback {
			t.Errorf("%s has flags %v", link.Name, link.Flags)
		}
	}
}

func TestIPMakesInterfaces(t *testing.T) {
	IP(t, "link", "add", "near", "type", "veth", "peer", "name", "far")
	t.Cleanup(func() { IP(t, "link", "del", "near") })
	if _, err := net.InterfaceByName("far"); err != nil {
		t.Fatal(err)
	}
}

func TestFailureAndOutputReachTheCaller(t *testing.T) {
	if os.Getenv("TESTNET_FAIL") != "" {
		t.Fatal("failing as asked")
	}
	RequirePrivate(t)
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = []string{"TESTNET_FAIL=1"}
	out, _ := cmd.CombinedOutput()
	if status := cmd.ProcessState.ExitCode(); status != 1 || strings.Count(string(out), "failing as asked") != 1 {
		t.Fatalf("exit status %d, want 1 and one failure in:\n%s", status, out)
	}
}

// skipCounter counts skips, where a real one would look like a test that did not run.
type skipCounter struct {
	testing.TB
	skips int
}

func (c *skipCounter) Skipf(string, ...any) { c.skips++ }

func TestOnlyAMissingProgramSkips(t *testing.T) {
	c := &skipCounter{TB: t}
	Require(c, os.Args[0], "no-such-program")
	if c.skips != 1 {
		t.Errorf("%d skips", c.skips)
	}
}
