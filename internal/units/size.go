package units

import (
	"errors"
	"fmt"
	"math"
	"strings"
)

// Size is a number of bytes.
type Size int64

// ParseSize reads a size such as 512KiB, 512k, 16M, "1.5 GiB" or bare bytes.
// Case does not matter and every prefix is a power of 1024, so 512KB is 512
// KiB: that is what it means as a piece size in every BitTorrent client.
func ParseSize(s string) (Size, error) {
	size, err := parseSize(s)
	if err != nil {
		return 0, fmt.Errorf("%q is not a size: %w (write it like 512KiB or 1.5GiB)", s, err)
	}
	return size, nil
}

func parseSize(s string) (Size, error) {
	number, unit, err := splitQuantity(s)
	if err != nil {
		return 0, err
	}
	power, _, rest := cutPrefix(unit)
	switch strings.ToLower(rest) {
	case "", "b", "byte", "bytes":
	default:
		return 0, fmt.Errorf("the unit %q is unknown", unit)
	}
	if power == 0 && !number.IsInt() {
		return 0, errors.New("it is not a whole number of bytes")
	}
	n, err := scale(number, 1024, power)
	return Size(n), err
}

// String gives the size to one decimal, as in "40.0 MiB", or as "512 B".
func (s Size) String() string {
	if -1024 < s && s < 1024 {
		return fmt.Sprintf("%d B", int64(s))
	}
	value := float64(s) / 1024
	power := 0
	for math.Abs(value) >= 1023.95 {
		value /= 1024
		power++
	}
	return fmt.Sprintf("%.1f %ciB", value, strings.ToUpper(prefixes)[power])
}

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	parsed, err := ParseSize(text)
	if err == nil {
		*s = parsed
	}
	return err
}

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }
