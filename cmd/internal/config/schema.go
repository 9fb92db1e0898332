package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// schema says which keys a file may hold: the flags of each command.
type schema struct {
	command  string // the command that is running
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

// resolve checks every entry, and returns those for the running command in order of precedence: first the keys of its
// own table, then the top-level keys.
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
		// To TOML, no-dht and no_dht are different keys, so it has not caught this repeat.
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

// checkTable returns an error unless name is a command.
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

// lookup returns the flag that an entry sets, or an error that says why the entry is not allowed.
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
	namesCommand := flag == nil && s.commands[key] != nil
	namesPlainFlag := flag != nil && !takesRecords(flag)
	switch {
	case e.records != nil && (namesCommand || namesPlainFlag):
		return nil, e.fail(errors.New("write a table's name in single brackets"))
	case flag == nil:
		hint := s.hint(command, flagName(key))
		return nil, fmt.Errorf("line %d: unknown key %q for %s; %s", e.line, key, command, hint)
	case flag.Name == fileFlag:
		return nil, e.fail(errors.New("one configuration file cannot name another"))
	case e.isArray && !repeatable(flag):
		return nil, e.fail(errors.New("takes one value, not a list"))
	}
	return flag, nil
}

// hint says which commands have a flag that this command lacks, or else suggests a similar flag.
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
