package units

import (
	"strings"
	"testing"
	"time"
)

func TestDurationsReadAsPeopleTypeThem(t *testing.T) {
	for want, texts := range map[time.Duration][]string{
		0:                      {"0", "0s", "+0"},
		250 * time.Millisecond: {"250ms", "250 ms", ".25s", "0.25 sec", "250000µs"},
		90 * time.Minute:       {"1h30m", "+90m", "90 min", "1.5 Hours", " 1 hour\u00a030 minutes ", "1h30m0s"},
		36 * time.Hour:         {"36h", "1d12h", "1.5 days"},
	} {
		for _, text := range texts {
			if got, err := ParseDuration(text); got != want || err != nil {
				t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
			}
		}
	}
}

func TestBadDurationsGiveTheirCause(t *testing.T) {
	for text, cause := range map[string]string{
		"": "number", "soon": "number", "5": "missing unit", "1h30": "missing unit",
		"-1s": "negative", "1,5s": "comma", "1h-5m": "unknown",
		"2 weeks": "unknown", "02:00": "unknown", "200000d": "too large", "100000d100000d": "too large",
	} {
		if _, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
}
