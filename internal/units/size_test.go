package units

import (
	"math"
	"strings"
	"testing"
)

func TestSizesReadAsPeopleTypeThem(t *testing.T) {
	for want, texts := range map[Size][]string{
		512 << 10: {"512KiB", "512k", "512KB", "512 kb", "524288", "524288 bytes", "\u00a00.5M "},
		16 << 20:  {"16M", "16Mi"},
		3 << 29:   {"1.5 GiB"},
		0:         {"0", "0 B"},
	} {
		for _, text := range texts {
			if got, err := ParseSize(text); got != want || err != nil {
				t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
			}
		}
	}
}

func TestBadSizesGiveTheirCause(t *testing.T) {
	for text, cause := range map[string]string{
		"": "number", "1,5G": "comma", "-1k": "negative", "1.5": "whole", "8EiB": "too large", "1mbit": "unknown",
	} {
		if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
}

func TestSizesPrintInTheirLargestUnit(t *testing.T) {
	for size, want := range map[Size]string{
		512: "512 B", 1024: "1.0 KiB", 1<<20 - 1: "1.0 MiB", 40 << 20: "40.0 MiB", math.MaxInt64: "8.0 EiB",
	} {
		if got := size.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
