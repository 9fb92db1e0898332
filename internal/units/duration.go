package units

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

// ParseDuration reads a length of time such as 2h30m, "250 ms", "10 minutes" or "1.5 days".
func ParseDuration(text string) (time.Duration, error) {
	d, err := parseDuration(strings.ToLower(strings.Join(strings.Fields(text), "")))
	if err != nil {
		return 0, fmt.Errorf("%q is not a length of time: %w (write it like 250ms, 30s or 2h30m)", text, err)
	}
	return d, nil
}

func parseDuration(s string) (total time.Duration, err error) {
	const digits = "0123456789."
	s = strings.TrimPrefix(s, "+")
	if s == "0" {
		return 0, nil
	}
	if s == "" {
		return 0, errNoNumber
	}
	for s != "" {
		// A term is a number and its unit, which reaches up to the next number.
		end := len(s)
		rest := strings.TrimLeft(s, digits+",-")
		if next := strings.IndexAny(rest, digits); next >= 0 {
			end -= len(rest) - next
		}
		term, err := parseTerm(s[:end])
		if err != nil {
			return 0, err
		}
		if term > math.MaxInt64-total {
			return 0, errTooLarge
		}
		total += term
		s = s[end:]
	}
	return total, nil
}

// parseTerm reads one number with its unit, such as "30m".
func parseTerm(s string) (time.Duration, error) {
	number, word, err := splitQuantity(s)
	if err != nil {
		return 0, err
	}
	var unit time.Duration
	switch word {
	case "":
		return 0, errors.New("missing unit")
	case "ns":
		unit = time.Nanosecond
	case "us", "µs", "μs":
		unit = time.Microsecond
	case "ms", "msec", "millisecond", "milliseconds":
		unit = time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		unit = time.Second
	case "m", "min", "mins", "minute", "minutes":
		unit = time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		unit = time.Hour
	case "d", "day", "days":
		unit = 24 * time.Hour
	default:
		return 0, fmt.Errorf("the unit %q is unknown", word)
	}
	n, err := scale(number, int64(unit), 1)
	return time.Duration(n), err
}
