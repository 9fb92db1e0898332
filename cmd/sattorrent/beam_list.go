package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/config"
)

const maxBeams = 256

// beamList is the flag --beam. Each beam is the settings in which it differs from the tracker's own flags.
type beamList [][]setting

type setting struct {
	key    string
	values []string
}

func (*beamList) String() string { return "" }
func (*beamList) Type() string   { return "NAME,KEY=VALUE,…" }

// Set reads one beam from the command line.
func (l *beamList) Set(text string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.TrimLeadingSpace = true
	fields, err := reader.Read()
	if err != nil {
		return errors.New("write a beam as north,group=239.192.77.1:7777,rate=36mbit,footprint=oslo")
	}
	l.Begin()
	for i, field := range fields {
		key, value, hasValue := strings.Cut(field, "=")
		key = strings.TrimSpace(key)
		switch {
		case hasValue:
		case i == 0:
			key = "name"
			value = field
		case key == "":
			continue
		default:
			value = "true" // a switch
		}
		err := l.SetField(key, strings.TrimSpace(value))
		mayBePlace := !hasValue && i > 0 && strings.HasPrefix(fields[i-1], "footprint")
		if err != nil && mayBePlace {
			return fmt.Errorf("%w; if it is another place, write footprint=%s", err, key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Begin starts another beam.
func (l *beamList) Begin() { *l = append(*l, nil) }

// SetField adds a setting to the last beam, and checks it.
func (l *beamList) SetField(key string, values ...string) error {
	last := &(*l)[len(*l)-1]
	added := setting{key: key, values: values}
	*last = append(*last, added)
	_, err := defaultBeam().with(added)
	return err
}

// with returns a copy of the beam's flags with the settings applied.
func (f beamFlags) with(settings ...setting) (beamFlags, error) {
	flags := pflag.NewFlagSet("beam", pflag.ContinueOnError)
	f.register(flags)
	flags.StringVar(&f.Name, "name", "", "")
	for _, s := range settings {
		if err := config.Set(flags, s.key, s.values...); err != nil {
			return f, err
		}
	}
	return f, nil
}

// resolve returns the beams that are on: those of the list, or else the one that base describes.
func (l beamList) resolve(base beamFlags) ([]beamFlags, error) {
	beams, err := l.all(base)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(beams, func(f beamFlags) bool { return f.broadcast == broadcastOff }), nil
}

// all checks the beams and returns them, whether they are on or off.
func (l beamList) all(base beamFlags) (beams []beamFlags, _ error) {
	if len(l) == 0 {
		return []beamFlags{base}, base.check()
	}
	if len(l) > maxBeams {
		return nil, fmt.Errorf("a tracker may have %d beams at most", maxBeams)
	}

	// As a global, this would add milliseconds to the start of every command.
	beamName := regexp.MustCompile(`^[\pL\pN][\pL\pN._-]{0,31}$`)
	for i, settings := range l {
		f, _ := base.with(settings...) // SetField has checked each one
		if !beamName.MatchString(f.Name) {
			return nil, fmt.Errorf("beam %d needs a name of up to 32 letters, digits, dots and dashes", i+1)
		}
		if err := f.check(); err != nil {
			return nil, fmt.Errorf("beam %s: %w", f.Name, err)
		}
		if err := f.checkDiffersFrom(beams); err != nil {
			return nil, err
		}
		beams = append(beams, f)
	}
	return beams, nil
}

// checkDiffersFrom refuses a beam that has the name or the group of another.
func (f beamFlags) checkDiffersFrom(others []beamFlags) error {
	for _, other := range others {
		if strings.EqualFold(other.Name, f.Name) {
			return fmt.Errorf("two beams are named %s", f.Name)
		}
		bothOn := f.broadcast != broadcastOff && other.broadcast != broadcastOff
		if bothOn && other.Group == f.Group {
			return fmt.Errorf("the beams %s and %s both have the group %s; a site under both could hear neither",
				other.Name, f.Name, f.Group)
		}
	}
	return nil
}
