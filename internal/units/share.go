package units

import (
	"fmt"
	"strconv"
)

// Share is a part of a whole, from 0 to 1.
type Share float64

// String returns the share as a percentage.
func (s Share) String() string { return strconv.FormatFloat(float64(s)*100, 'g', 6, 64) + "%" }

// Set implements pflag.Value. It requires the percent sign, since 0.5 might mean a half or half a percent.
func (s *Share) Set(text string) error {
	number, unit, err := splitQuantity(text)
	if err != nil {
		return fmt.Errorf("%q is not a percentage: %w", text, err)
	}
	percent, _ := number.Float64()
	if unit != "%" || percent > 100 {
		return fmt.Errorf("%q is not a percentage from 0%% to 100%%, such as 2%%", text)
	}
	*s = Share(percent / 100)
	return nil
}

// Type implements pflag.Value.
func (*Share) Type() string { return "percent" }
