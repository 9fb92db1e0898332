package multicast

import (
	"fmt"
	"strconv"
	"strings"
)

// DSCP is a differentiated services code point, from 0 to 63.
type DSCP uint8

// Set implements pflag.Value. It reads a number, or a name such as CS1, AF41 or EF.
func (d *DSCP) Set(text string) error {
	name := strings.ToUpper(strings.TrimSpace(text))
	names := map[string]DSCP{"BE": 0, "DF": 0, "LE": 1, "EF": 46}
	for class := range DSCP(8) {
		names[fmt.Sprint("CS", uint8(class))] = class << 3
		for drop := DSCP(1); drop <= 3 && class >= 1 && class <= 4; drop++ {
			names[fmt.Sprintf("AF%d%d", uint8(class), uint8(drop))] = class<<3 | drop<<1
		}
	}
	if named, ok := names[name]; ok {
		*d = named
		return nil
	}
	digits, base := name, 10 // so that 08 is eight
	if hex, ok := strings.CutPrefix(name, "0X"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 6)
	if err != nil {
		return fmt.Errorf("%q is not a code point from 0 to 63, or a name such as CS1, AF41 or EF", text)
	}
	*d = DSCP(n)
	return nil
}

// String returns the number.
func (d DSCP) String() string { return strconv.Itoa(int(d)) }

// Type implements pflag.Value.
func (*DSCP) Type() string { return "dscp" }
