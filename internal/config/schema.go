package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// schema is the keys that a file may hold.
type schema struct {
	command  string
	commands map[string]*pflag.FlagSet
}

// setting is an entry that applies to the running command.
type setting struct {
	entry
	flag *pflag.Flag
}

func newSchema(flags *pflag.FlagSet, command string, all map[string]*pflag.FlagSet) schema {
	commands := map[string]*pflag.FlagSet{}
	maps.Copy(commands, all)
	commands[command] = flags
	return schema{command, commands}
}

// resolve checks every entry, and returns the running command's in order of
// precedence: its table's, then the top level's.
func (s schema) resolve(entries []entry) ([]setting, error) {
	var own, topLevel []setting
	lines := map[string]int{}
	for _, e := range entries {
		if e.isTable {
			if err := s.checkTable(e.name(), e.line); err != nil {
				return nil, err
			}
			continue
		}
		flag, err := s.lookup(e)
		if err != nil {
			return nil, err
		}
		// TOML itself takes no-dht and no_dht for two keys.
		if first, ok := lines[flagName(e.name())]; ok {
			return nil, e.fail(fmt.Errorf("already set on line %d", first))
		}
		lines[flagName(e.name())] = e.line
		if len(e.key) == 1 {
			topLevel = append(topLevel, setting{e, flag})
		} else if e.key[0] == s.command {
			own = append(own, setting{e, flag})
		}
	}
	return append(own, topLevel...), nil
}

func (s schema) checkTable(name string, line int) error {
	if s.commands[name] != nil {
		return nil
	}
	names := slices.Sorted(maps.Keys(s.commands))
	hint := "the commands are " + strings.Join(names, ", ")
	if near := Nearest(name, names); near != "" {
		hint = fmt.Sprintf("did you mean [%s]?", near)
	}
	return fmt.Errorf("line %d: unknown table [%s]; %s", line, name, hint)
}

func (s schema) lookup(e entry) (*pflag.Flag, error) {
	command := s.command
	key := e.key[len(e.key)-1]
	if len(e.key) > 1 {
		command = e.key[0]
	}
	if err := s.checkTable(command, e.line); err != nil {
		return nil, err
	}
	flag := s.commands[command].Lookup(flagName(key))
	switch {
	case e.records != nil && (flag == nil && s.commands[key] != nil || flag != nil && !takesRecords(flag)):
		return nil, e.fail(errors.New("write a table's name in single brackets"))
	case flag == nil:
		return nil, fmt.Errorf("line %d: unknown key %q for %s; %s", e.line, key, command, s.hint(command, flagName(key)))
	case flag.Name == fileFlag:
		return nil, e.fail(errors.New("one configuration file cannot name another"))
	case e.isArray && !repeatable(flag):
		return nil, e.fail(errors.New("takes one value, not a list"))
	}
	return flag, nil
}

func (s schema) hint(command, name string) string {
	var tables []string
	for _, other := range slices.Sorted(maps.Keys(s.commands)) {
		if s.commands[other].Lookup(name) != nil {
			tables = append(tables, "["+other+"]")
		}
	}
	if len(tables) > 0 {
		return "it belongs under " + strings.Join(tables, " or ")
	}
	return suggest(s.commands[command], name)
}

func suggest(flags *pflag.FlagSet, name string) string {
	if near := NearestFlag(flags, name); near != "" {
		return fmt.Sprintf("did you mean %q?", near)
	}
	return "the keys are the flags that --help lists"
}

func flagName(key string) string { return strings.ReplaceAll(key, "_", "-") }

func repeatable(flag *pflag.Flag) bool {
	_, ok := flag.Value.(pflag.SliceValue)
	return ok || takesRecords(flag)
}

func takesRecords(flag *pflag.Flag) bool {
	_, ok := flag.Value.(Records)
	return ok
}
