package units

import (
	"testing"
	"time"
)

func TestTimesReadAsPeopleTypeThem(t *testing.T) {
	now := time.Date(2030, 1, 31, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2030-02-01T02:00:00Z":        "02-01 02:00",
		"2030-02-01t02:00:00.5+02:00": "02-01 00:00",
		" 2030-02-01  2:00 ":          "02-01 01:00",
		"2030-02-01 02:00 UTC":        "02-01 02:00",
		"2030-02-01 02:00 -0100":      "02-01 03:00",
		"2030-02-02":                  "02-01 23:00",
		"13:00":                       "01-31 12:00",
		"02:00":                       "02-01 01:00",
		"12:00Z":                      "01-31 12:00",
		"+2h":                         "01-31 13:00",
		"in 1h 30m":                   "01-31 12:30",
		"in 2 days":                   "02-02 11:00",
	} {
		if got, err := ParseTime(text, now); err != nil || got.UTC().Format("01-02 15:04") != want {
			t.Errorf("%q: %v, %v", text, got.UTC(), err)
		}
	}
	for _, text := range []string{"", "01/02/2030", "25:00", "-1h", "2030-02-30 02:00"} {
		if got, err := ParseTime(text, now); err == nil {
			t.Errorf("%q is %v", text, got)
		}
	}
}
