package units

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func TestRatesReadAsPeopleTypeThem(t *testing.T) {
	for want, texts := range map[Rate][]string{
		36e6: {
			"36mbit", "36Mbps", "36mbps", "36 Mbit/s", "36Mb/s", "36MBit", "36M",
			"4.5MB/s", "4.5 MBps", "\u00a036\u202fMbit / s\n",
		},
		8 << 22: {"4MiB/s", "32Mibit"},
		500e3:   {"500k", "500k/s", ".5mbit"},
		1e9:     {"1gbit"},
		9600:    {"9600bps", "9600 bit/s", "1200 bytes/sec"},
	} {
		for _, text := range texts {
			if got, err := ParseRate(text); got != want || err != nil {
				t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
			}
		}
	}
}

func TestBadRatesAreNamedWithTheirCause(t *testing.T) {
	for text, cause := range map[string]string{
		"36": "needs a unit", "4,5MB/s": "comma", "0mbit": "above zero", "-1mbit": "negative",
		"NaN": "number", "": "number", "1.2.3M": "number", "99999999999gbit": "too large",
		"36mph": "unknown", "36/s": "unknown", "36MBPS": "bits or bytes", "0.1bit": "below one bit",
	} {
		_, err := ParseRate(text)
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), strconv.Quote(text)) {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
}

func TestRatesPrintInTheirLargestUnit(t *testing.T) {
	for rate, want := range map[Rate]string{
		0: "0 bit/s", 999: "999 bit/s", 36e6: "36 Mbit/s",
		1_544_000: "1.54 Mbit/s", 999_999_999: "1 Gbit/s", math.MaxInt64: "9.22 Ebit/s",
	} {
		if got := rate.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSendingTimeNeverOverflows(t *testing.T) {
	for _, c := range []struct {
		rate  Rate
		bytes int64
		want  time.Duration
	}{
		{8e6, 1500, 1500 * time.Microsecond},
		{36e6, 45e12, 1e7 * time.Second},
		{36e6, 0, 0},
		{1, math.MaxInt64, math.MaxInt64},
		{0, 1, math.MaxInt64},
	} {
		if got := c.rate.Time(c.bytes); got != c.want {
			t.Errorf("%d bytes at %v: got %v, want %v", c.bytes, c.rate, got, c.want)
		}
	}
}

func TestRatesAndSizesServeAsFlags(t *testing.T) {
	var rate Rate
	var size Size
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	flags.Var(&rate, "rate", "")
	flags.Var(&size, "size", "")
	if err := flags.Parse([]string{"--rate=1mbit", "--size=1k"}); err != nil {
		t.Fatal(err)
	}
	if flags.Set("rate", "x") == nil || flags.Set("size", "x") == nil || rate != 1e6 || size != 1024 {
		t.Errorf("bad values left %v and %v", rate, size)
	}
}
