// Package config fills in the flags that the command line left unset, first from the environment and then from a TOML
// file. The flags are the only schema: each flag is also an environment variable and a key of the file.
//
// Start with Apply. parse.go reads the file, schema.go matches its keys to flags, and values.go lets flags accept
// values as people type them.
package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/textfile"
)

const (
	envPrefix   = "SATTORRENT_"
	fileFlag    = "config"
	maxFileSize = 1 << 20
)

// Apply sets each flag of the running command that is not yet Changed, and
// marks it Changed. The value comes from SATTORRENT_FLAG_NAME if that is not
// empty, and otherwise from the file that the flag "config" names.
//
// In the file, a key is a flag's name, with - or _ between words. A top-level
// key must be a flag of the running command. A [command] table holds keys for
// that command alone, which win over top-level ones. The keys in other
// commands' tables are checked against all, which has every command's flags.
func Apply(
	flags *pflag.FlagSet, command string, all map[string]*pflag.FlagSet, lookupEnv func(string) (string, bool),
) error {
	Ease(flags)
	if err := applyEnv(flags, lookupEnv); err != nil {
		return err
	}
	file := flags.Lookup(fileFlag)
	if file == nil || file.Value.String() == "" {
		return nil
	}
	path := file.Value.String()
	if err := applyFile(path, newSchema(flags, command, all)); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func applyEnv(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) error {
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		name := envPrefix + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		// Compose files and service units pass on unset variables as empty ones.
		if value, _ := lookupEnv(name); value != "" && !flag.Changed {
			if err := set(flag, []string{value}); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", name, err))
			}
		}
	})
	return errors.Join(errs...)
}

func applyFile(path string, s schema) error {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return err
	}
	entries, err := parse(text)
	if err != nil {
		return err
	}
	settings, err := s.resolve(entries)
	if err != nil {
		return err
	}
	for _, setting := range settings {
		if setting.flag.Changed {
			continue
		}
		if err := setRecords(setting); err != nil {
			return err
		}
		if err := set(setting.flag, setting.values); err != nil {
			return setting.fail(err)
		}
	}
	return nil
}

// Records is the value of a repeatable flag whose items have fields. In a file, each item may be a [[command.flag]]
// table.
type Records interface {
	// Begin starts a new item.
	Begin()
	// SetField sets a field of the latest item.
	SetField(key string, values ...string) error
}

func setRecords(s setting) error {
	for _, record := range s.records {
		to := s.flag.Value.(Records) // schema.lookup has checked the type
		to.Begin()
		for _, field := range record {
			if err := to.SetField(field.name(), field.values...); err != nil {
				return fmt.Errorf("line %d: %w", field.line, err)
			}
		}
	}
	return nil
}

// Set sets the flag that a key of a file would name.
func Set(flags *pflag.FlagSet, key string, values ...string) error {
	flag := flags.Lookup(flagName(key))
	switch {
	case flag == nil:
		return fmt.Errorf("unknown key %q; %s", key, suggest(flags, flagName(key)))
	case len(values) != 1 && !repeatable(flag):
		return fmt.Errorf("%s: takes one value, not a list", key)
	}
	makeLenient(flags, flag)
	if err := set(flag, values); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// set gives a flag each of the values in turn. With no values, it empties a list.
func set(flag *pflag.Flag, values []string) error {
	if slice, ok := flag.Value.(pflag.SliceValue); ok && len(values) == 0 {
		if err := slice.Replace(nil); err != nil {
			return err
		}
	}
	for _, value := range values {
		if err := flag.Value.Set(value); err != nil {
			return explainValue(value, err)
		}
	}
	flag.Changed = true
	return nil
}
