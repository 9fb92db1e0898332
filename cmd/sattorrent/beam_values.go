package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/pace"
)

// threshold is a number of dishes, or zero for auto.
type threshold int

func (t *threshold) Set(text string) error {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, "auto") {
		*t = 0
		return nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > api.MaxThreshold {
		return fmt.Errorf("it is auto or a number from 1 to %d, not %q", api.MaxThreshold, text)
	}
	*t = threshold(n)
	return nil
}

func (t threshold) String() string {
	if t == 0 {
		return "auto"
	}
	return strconv.Itoa(int(t))
}

func (*threshold) Type() string { return "N|auto" }

// rate is a beam's ceiling, or zero for auto.
type rate units.Rate

func (r *rate) Set(text string) error {
	if strings.EqualFold(strings.TrimSpace(text), "auto") {
		*r = 0
		return nil
	}
	var given units.Rate
	if err := given.Set(text); err != nil {
		return err
	}
	if given < pace.MinRate || given > pace.MaxRate {
		return fmt.Errorf("it is auto or from %s to %s, not %s", pace.MinRate, pace.MaxRate, given)
	}
	*r = rate(given)
	return nil
}

func (r rate) String() string {
	if r == 0 {
		return "auto"
	}
	return units.Rate(r).String()
}

func (*rate) Type() string { return "RATE|auto" }
