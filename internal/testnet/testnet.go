// Package testnet runs a package's tests in a network namespace of their own, so that multicast and stray packets
// cannot leave the machine. Only tests import it. Start with Main.
package testnet

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Main runs the tests and exits; call it from TestMain. On Linux they run in a private network namespace
// that holds loopback alone. Where none can be made they run in place, so a test that does not call
// RequirePrivate must stay on loopback.
func Main(m *testing.M) {
	if status, ran := isolate(); ran {
		os.Exit(status)
	}
	os.Exit(m.Run())
}

// RequirePrivate skips the test unless Main put it in a private namespace. Past this call a test may make
// interfaces and change network sysctls, which it shares with the other tests of its package.
func RequirePrivate(t testing.TB) {
	t.Helper()
	if !private() {
		t.Skip("needs a private network namespace: Linux, root or user namespaces, and testnet.Main in TestMain")
	}
}

// Require skips the test unless every one of the programs is installed.
func Require(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s: %v", program, err)
		}
	}
}

// IP runs ip(8) and fails the test if it fails. Outside a private namespace it skips the test instead, so
// that it never changes the machine's own network. It may be called from a cleanup function.
func IP(t testing.TB, args ...string) {
	t.Helper()
	RequirePrivate(t)
	Require(t, "ip")
	if out, err := exec.Command("ip", args...).CombinedOutput(); err != nil {
		t.Fatalf("ip %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}
