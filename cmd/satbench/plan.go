package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

// A heat is one contender in one scenario: a row of the table.
type heat struct {
	scenario, contender, fec string
	settings                 lab.Scenario
	paper                    *paper // to be shown beside the result
}

// plan lists the heats of the named scenarios, or of all. It finds every wrong argument before any race runs.
func plan(names []string, o options) ([]heat, error) {
	for _, name := range o.contenders {
		if !slices.Contains(contenderNames(), name) {
			return nil, fmt.Errorf("no contender is called %q", name)
		}
	}
	chosen, err := choose(names)
	if err != nil {
		return nil, err
	}
	var heats []heat
	for _, s := range chosen {
		contenders := o.contenders
		if len(contenders) == 0 {
			contenders = append([]string{sattorrent}, s.peers...)
		}
		for _, contender := range contenders {
			h := heat{s.name, contender, cmp.Or(s.fec, defaultFEC), settings(s, contender, o), nil}
			if contender == sattorrent {
				h.paper = s.paper
			}
			if err := h.settings.Validate(); err != nil {
				return nil, err
			}
			heats = append(heats, h)
		}
	}
	return heats, nil
}

func choose(names []string) (chosen []scenario, err error) {
	all := scenarios()
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(all, func(s scenario) bool { return s.name == name })
		if i < 0 {
			return nil, fmt.Errorf("no scenario is called %q", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func settings(named scenario, contender string, o options) lab.Scenario {
	s := lab.DefaultScenario()
	named.change(&s)
	if s.Blackout > 0 && contender != sattorrent && contender != libtorrent {
		s.Timeout = hopelessTimeout
	}
	if o.hosts != 0 {
		// Keep the share of dishes, rounded up because zero would mean all.
		s.Hosts, s.Dishes = o.hosts, (s.Dishes*o.hosts+s.Hosts-1)/s.Hosts
	}
	if o.loss != nil {
		s.Loss = *o.loss
	}
	if o.logs != "" {
		s.LogDir = filepath.Join(o.logs, named.name, contender)
	}
	s.Size = cmp.Or(o.size, s.Size)
	s.PieceSize = cmp.Or(o.pieceSize, s.PieceSize)
	s.Timeout = cmp.Or(o.timeout, s.Timeout)
	s.SkyRate = cmp.Or(o.skyRate, s.SkyRate)
	s.Files = o.files
	return s
}

func (h heat) entrant(binary string) lab.Contender {
	switch h.contender {
	case uftp:
		return lab.UFTP()
	case udpcast:
		return lab.UDPCast("")
	case udpcastFEC:
		return lab.UDPCast(h.fec)
	case libtorrent:
		return lab.LibTorrent()
	default:
		return lab.SatTorrent(binary)
	}
}
