// Package units reads rates, sizes, shares and times as people type them, and prints them for people to read. Each has
// a file of its own. Start with rate.go. quantity.go holds the parsing that they share.
package units

import (
	"errors"
	"math/big"
	"strings"
	"unicode"
)

// prefixes are the unit prefixes in order of their power.
const prefixes = "kmgtpe"

var (
	errTooLarge = errors.New("it is too large")
	errNoNumber = errors.New("it does not start with a number")
)

// splitQuantity separates "4.5 MB/s" into its number and its unit, and drops
// the spaces from the unit. The number is exact, so that 0.1 GB is not a byte
// short.
func splitQuantity(s string) (*big.Rat, string, error) {
	s = strings.TrimSpace(s)
	rest := strings.TrimLeft(s, "+-0123456789.,")
	digits := strings.TrimSuffix(s, rest)
	if strings.Contains(digits, ",") {
		// 1,500 is one and a half in Paris and fifteen hundred in London.
		return nil, "", errors.New("a comma is ambiguous; use a point for decimals and nothing between thousands")
	}
	number, ok := new(big.Rat).SetString(digits)
	if !ok {
		return nil, "", errNoNumber
	}
	if number.Sign() < 0 {
		return nil, "", errors.New("it is negative")
	}
	return number, strings.Join(strings.Fields(rest), ""), nil
}

// cutPrefix removes a prefix such as "M" or "Mi" from unit. The power is 0
// where there is none.
func cutPrefix(unit string) (power int, binary bool, rest string) {
	if unit == "" {
		return 0, false, ""
	}
	power = 1 + strings.IndexRune(prefixes, unicode.ToLower(rune(unit[0])))
	if power == 0 {
		return 0, false, unit
	}
	if len(unit) > 1 && (unit[1] == 'i' || unit[1] == 'I') {
		return power, true, unit[2:]
	}
	return power, false, unit[1:]
}

// scale returns number × base^power, rounded down.
func scale(number *big.Rat, base int64, power int) (int64, error) {
	n := new(big.Int).Exp(big.NewInt(base), big.NewInt(int64(power)), nil)
	n.Mul(n, number.Num())
	n.Quo(n, number.Denom())
	if !n.IsInt64() {
		return 0, errTooLarge
	}
	return n.Int64(), nil
}
