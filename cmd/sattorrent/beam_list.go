package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/config"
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
		key, value, ok := strings.Cut(field, "=")
		key = strings.TrimSpace(key)
		switch {
		case !ok && i == 0:
			key, value = "name", field
		case !ok && key == "":
			continue
		case !ok:
			value = "true"
		}
		err := l.SetField(key, strings.TrimSpace(value))
		if err != nil && !ok && i > 0 && strings.HasPrefix(fields[i-1], "footprint") {
			return fmt.Errorf("%w; if it is another place, write footprint=%s", err, key)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Begin starts another beam.
func (l *beamList) Begin() { *l = append(*l, nil) }

// SetField adds a setting to it.
func (l *beamList) SetField(key string, values ...string) error {
	last := &(*l)[len(*l)-1]
	*last = append(*last, setting{key, values})
	_, err := apply(defaultBeam(), []setting{{key, values}})
	return err
}

func apply(f beamFlags, settings []setting) (beamFlags, error) {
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
func (l beamList) resolve(base beamFlags) (beams []beamFlags, err error) {
	if len(l) == 0 {
		beams, err = []beamFlags{base}, base.check()
	} else if len(l) > maxBeams {
		return nil, fmt.Errorf("a tracker may have %d beams at most", maxBeams)
	}
	beamName := regexp.MustCompile(`^[\pL\pN][\pL\pN._-]{0,31}$`) // as a global, it would add milliseconds to every command
	for i, settings := range l {
		f, _ := apply(base, settings) // each setting was tried as it came
		if !beamName.MatchString(f.Name) {
			return nil, fmt.Errorf("beam %d needs a name of up to 32 letters, digits, dots and dashes", i+1)
		}
		if err := f.check(); err != nil {
			return nil, fmt.Errorf("beam %s: %w", f.Name, err)
		}
		for _, other := range beams {
			if strings.EqualFold(other.Name, f.Name) {
				return nil, fmt.Errorf("two beams are named %s", f.Name)
			}
			if other.Group == f.Group && f.broadcast != broadcastOff && other.broadcast != broadcastOff {
				return nil, fmt.Errorf("the beams %s and %s both have the group %s; a site under both could hear neither", other.Name, f.Name, f.Group)
			}
		}
		beams = append(beams, f)
	}
	return slices.DeleteFunc(beams, func(f beamFlags) bool { return f.broadcast == broadcastOff }), err
}
