package units

import (
	"fmt"
	"strings"
	"time"
)

// ParseTime reads a moment in one of three forms. A date and time is local unless it names a zone. A time of day means
// its next occurrence. A length of time, such as 2h30m, counts from now.
func ParseTime(text string, now time.Time) (time.Time, error) {
	s := strings.Join(strings.Fields(text), " ")
	if strings.EqualFold(s, "now") {
		return now, nil
	}
	if wait, err := ParseDuration(strings.TrimPrefix(strings.ToLower(s), "in ")); err == nil {
		return now.Add(wait), nil
	}

	// Leave one space between the date and the time, and none before the zone.
	normalizer := strings.NewReplacer(" UTC", "Z", "UTC", "Z", "T", " ", " +", "+", " -", "-", " Z", "Z")
	s = normalizer.Replace(strings.ToUpper(s))
	if t, ok := parseClock(time.DateOnly+" ", s, now.Location()); ok {
		return t, nil
	}
	if clock, ok := parseClock("", s, now.Location()); ok {
		return nextOccurrence(clock, now), nil
	}
	if t, err := time.ParseInLocation(time.DateOnly, s, now.Location()); err == nil {
		return t, nil
	}
	return time.Time{}, fmt.Errorf(`%q is not a time such as "2030-01-31 02:00", 02:00 or 2h30m`, text)
}

// parseClock reads a date in the given layout, which may be empty, and then a time of day. The seconds and the zone are
// optional.
func parseClock(dateLayout, s string, local *time.Location) (time.Time, bool) {
	for _, clock := range []string{"15:04:05", "15:04"} {
		for _, zone := range []string{"", "Z07:00", "Z0700"} {
			if t, err := time.ParseInLocation(dateLayout+clock+zone, s, local); err == nil {
				return t, true
			}
		}
	}
	return time.Time{}, false
}

// nextOccurrence returns the first moment after now with the same time of day as t, in the zone of t.
func nextOccurrence(t, now time.Time) time.Time {
	year, month, day := now.In(t.Location()).Date()
	for !t.After(now) {
		t = time.Date(year, month, day, t.Hour(), t.Minute(), t.Second(), 0, t.Location())
		day++
	}
	return t
}
