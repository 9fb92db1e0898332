package units

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
	"time"
)

// Rate is a speed in bits a second.
type Rate int64

// ParseRate reads a positive rate such as 36mbit, 36Mbps, "36 Mbit/s", 4.5MB/s
// or 500k. A lone b means bits and a lone B bytes; a prefix by itself means
// bits. Prefixes are powers of 1000, or of 1024 when written as Ki, Mi or Gi.
func ParseRate(s string) (Rate, error) {
	r, err := parseRate(s)
	if err != nil {
		return 0, fmt.Errorf("%q is not a rate: %w (write it like 36mbit or 4.5MB/s)", s, err)
	}
	return r, nil
}

func parseRate(s string) (Rate, error) {
	number, unit, err := splitQuantity(s)
	if err != nil {
		return 0, err
	}
	if number.Sign() == 0 {
		return 0, errors.New("it must be above zero")
	}
	if unit == "" {
		return 0, errors.New("it needs a unit")
	}

	power, binary, rest := cutPrefix(unit)
	width, ok := bitsPerUnit(rest)
	onlyPerSecond := power == 0 && rest[0] == '/'
	if !ok || onlyPerSecond {
		return 0, fmt.Errorf("the unit %q is unknown", unit)
	}
	if rest == "BPS" {
		return 0, fmt.Errorf("the unit %q could mean bits or bytes", unit)
	}

	base := int64(1000)
	if binary {
		base = 1024
	}
	number.Mul(number, big.NewRat(width, 1))
	n, err := scale(number, base, power)
	if err == nil && n == 0 {
		err = errors.New("it is below one bit a second")
	}
	return Rate(n), err
}

// bitsPerUnit returns 1 for a unit of bits and 8 for a unit of bytes. The unit's prefix has been removed.
func bitsPerUnit(unit string) (int64, bool) {
	word := strings.ToLower(unit)
	for _, perSecond := range []string{"/second", "/sec", "/s", "ps"} {
		if before, ok := strings.CutSuffix(word, perSecond); ok {
			word = before
			break
		}
	}
	switch {
	case word == "byte", word == "bytes", word == "b" && unit[0] == 'B':
		return 8, true
	case word == "bit", word == "bits", word == "b", unit == "", word == "" && unit[0] == '/':
		return 1, true
	}
	return 0, false
}

// String gives the rate to at most two decimals, as in "36 Mbit/s".
func (r Rate) String() string {
	value := float64(r)
	prefix := ""
	for _, next := range []string{"k", "M", "G", "T", "P", "E"} {
		if math.Abs(value) < 999.995 {
			break
		}
		value /= 1000
		prefix = next
	}
	return strconv.FormatFloat(math.Round(value*100)/100, 'f', -1, 64) + " " + prefix + "bit/s"
}

// Time returns how long sending that many bytes takes. It returns the longest
// Duration where the answer is longer still, or the rate is not positive.
func (r Rate) Time(bytes int64) time.Duration {
	if bytes <= 0 {
		return 0
	}
	// The product needs 128 bits: it would overflow 64 at little more than a gigabyte.
	hi, lo := bits.Mul64(uint64(bytes), 8*uint64(time.Second))
	if r <= 0 || hi >= uint64(r) {
		return math.MaxInt64
	}
	ns, _ := bits.Div64(hi, lo, uint64(r))
	return time.Duration(min(ns, math.MaxInt64))
}

// Set implements pflag.Value.
func (r *Rate) Set(s string) error {
	parsed, err := ParseRate(s)
	if err == nil {
		*r = parsed
	}
	return err
}

// Type implements pflag.Value.
func (*Rate) Type() string { return "rate" }
