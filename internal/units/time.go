package units

import (
	"fmt"
	"strings"
	"time"
)

// ParseTime reads a moment: a date and time, local unless it names a zone; a time
// of day, for the next such; or a wait from now, such as 2h30m.
func ParseTime(text string, now time.Time) (time.Time, error) {
	s := strings.Join(strings.Fields(text), " ")
	if strings.EqualFold(s, "now") {
		return now, nil
	}
	if wait, err := ParseDuration(strings.TrimPrefix(strings.ToLower(s), "in ")); err == nil {
		return now.Add(wait), nil
	}
	s = strings.NewReplacer(" UTC", "Z", "UTC", "Z", "T", " ", " +", "+", " -", "-", " Z", "Z").Replace(strings.ToUpper(s))
	for _, date := range []string{"2006-01-02 ", ""} {
		for _, clock := range []string{"15:04:05", "15:04"} {
			for _, zone := range []string{"", "Z07:00", "Z0700"} {
				t, err := time.ParseInLocation(date+clock+zone, s, now.Location())
				if err != nil {
					continue
				}
				year, month, day := now.In(t.Location()).Date()
				for ; date == "" && !t.After(now); day++ {
					t = time.Date(year, month, day, t.Hour(), t.Minute(), t.Second(), 0, t.Location())
				}
				return t, nil
			}
		}
	}
	if t, err := time.ParseInLocation(time.DateOnly, s, now.Location()); err == nil {
		return t, nil
	}
	return time.Time{}, fmt.Errorf(`%q is not a time such as "2030-01-31 02:00", 02:00 or 2h30m`, text)
}
