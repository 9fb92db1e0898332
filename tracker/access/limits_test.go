package access

import (
	"net/netip"
	"testing"
	"time"
)

func TestATallyCountsAnIPv6NetworkAsOneAddress(t *testing.T) {
	tally := NewTally(2)
	first := netip.MustParseAddr("2001:db8::1")
	second := netip.MustParseAddr("2001:db8::2")
	tally.Add(first, 1)
	tally.Add(second, 1)
	if !tally.Full(first) {
		t.Error("two of one network should fill it")
	}
	tally.Add(second, -1)
	if tally.Full(first) {
		t.Error("it stays full after one has left")
	}
}

func TestAThrottleAllowsABurstAndThenItsRate(t *testing.T) {
	throttle := NewThrottle(5)
	allowed := func(now time.Time) (n int) {
		for range 100 {
			if throttle.Allow(now, netip.MustParseAddr("192.0.2.1")) {
				n++
			}
		}
		return n
	}
	now := time.Now()
	atOnce := allowed(now)
	later := allowed(now.Add(time.Second))
	if atOnce != 50 || later != 5 {
		t.Errorf("%d at once, and %d a second later", atOnce, later)
	}
}

func TestALimitOfZeroIsNoLimit(t *testing.T) {
	addr := netip.MustParseAddr("192.0.2.1")
	tally := NewTally(0)
	tally.Add(addr, 1)
	if tally.Full(addr) || !NewThrottle(0).Allow(time.Now(), addr) {
		t.Error("an address was refused")
	}
}
