package multicast

import (
	"fmt"
	"strconv"
	"strings"
)

// DSCP is a differentiated services code point, from 0 to 63. Routers use it to choose a packet's queue.
type DSCP uint8

// Set implements pflag.Value. It reads a number, or a name such as CS1, AF41 or EF.
func (d *DSCP) Set(text string) error {
	name := strings.ToUpper(strings.TrimSpace(text))
	if named, ok := dscpNames()[name]; ok {
		*d = named
		return nil
	}

	digits := name
	base := 10 // a leading zero does not mean octal
	if hex, ok := strings.CutPrefix(name, "0X"); ok {
		digits = hex
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 6)
	if err != nil {
		return fmt.Errorf("%q is not a code point from 0 to 63, or a name such as CS1, AF41 or EF", text)
	}
	*d = DSCP(n)
	return nil
}

// String returns the code point as a decimal number.
func (d DSCP) String() string { return strconv.Itoa(int(d)) }

// Type implements pflag.Value.
func (*DSCP) Type() string { return "dscp" }

// dscpNames returns the standard names of code points, in upper case.
func dscpNames() map[string]DSCP {
	names := map[string]DSCP{"BE": 0, "DF": 0, "LE": 1, "EF": 46}
	for class := range DSCP(8) {
		names[fmt.Sprintf("CS%d", class)] = class << 3
	}
	// Assured forwarding has four classes, each with three drop precedences.
	for class := DSCP(1); class <= 4; class++ {
		for drop := DSCP(1); drop <= 3; drop++ {
			names[fmt.Sprintf("AF%d%d", class, drop)] = class<<3 | drop<<1
		}
	}
	return names
}
