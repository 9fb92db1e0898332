package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/units"
)

// Ease lets the flags of pflag's own types take values as people type them, and refuse others in plain words.
func Ease(flags *pflag.FlagSet) {
	flags.VisitAll(func(flag *pflag.Flag) { ease(flags, flag) })
}

func ease(flags *pflag.FlagSet, flag *pflag.Flag) {
	kind, _ := pflag.UnquoteUsage(flag)
	switch value := flag.Value.(type) {
	case eased, easedList, Records:
	case pflag.SliceValue:
		flag.Value = easedList{eased{flag.Value, flags, kind}, value}
	default:
		if slices.Contains([]string{"bool", "duration", "float64", "int", "int64", "string", "uint", "uint16", "uint64"}, value.Type()) {
			flag.Value = eased{value, flags, kind}
		}
	}
	// pflag leaves a default of zero out of the help only for a type that it knows.
	if flag.DefValue == "[]" || flag.DefValue == "0s" || strings.HasPrefix(flag.DefValue, "0 ") {
		flag.DefValue = ""
	}
}

// eased is a flag's value, behind a reading of the text.
type eased struct {
	pflag.Value
	flags *pflag.FlagSet
	kind  string // what the help calls the value
}

func (e eased) Set(text string) error {
	if name, ok := strings.CutPrefix(text, "--"); ok && e.flags.Lookup(name) != nil {
		return fmt.Errorf("it needs a value, and %s is a flag", text)
	}
	value, err := e.read(text)
	if err != nil {
		return err
	}
	return explainValue(text, e.Value.Set(value))
}

// read returns the text as pflag takes it.
func (e eased) read(text string) (string, error) {
	switch {
	case e.kind == "file" || e.kind == "folder" || e.kind == "path":
		return expandHome(text)
	case strings.HasPrefix(e.Type(), "string"):
		return text, nil
	case e.Type() == "duration":
		d, err := units.ParseDuration(text)
		return d.String(), err
	}
	if on, ok := Switch(text); ok && e.Type() == "bool" {
		return strconv.FormatBool(on), nil
	}
	return strings.TrimSpace(text), nil
}

// easedList is the same for a repeatable flag.
type easedList struct {
	eased
	pflag.SliceValue
}

// Set takes several addresses at once, which is the only way for a variable to hold them.
func (l easedList) Set(text string) error {
	items := []string{text}
	switch l.kind {
	case "HOST:PORT":
		items = regexp.MustCompile(`[\s,]+`).Split(strings.TrimSpace(text), -1)
	case "URL": // which may itself hold a comma or a space
		items = strings.Split(regexp.MustCompile(`(?i)[\s,]+(https?|udp)://`).ReplaceAllString(strings.TrimSpace(text), "\n$1://"), "\n")
	}
	for _, item := range items {
		if err := l.eased.Set(item); err != nil {
			return err
		}
	}
	return nil
}

// Switch reads a word for on or off.
func Switch(word string) (on, ok bool) {
	on, ok = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}[strings.ToLower(strings.TrimSpace(word))]
	return on, ok
}

// expandHome does what a shell does not do in a file, in a variable, or after an equals sign.
func expandHome(path string) (string, error) {
	rest, ok := strings.CutPrefix(path, "~")
	if !ok || rest != "" && !os.IsPathSeparator(rest[0]) {
		return path, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("~ stands for no folder: %w", err)
	}
	return home + rest, nil
}

// explainValue rewords strconv's errors, which pflag passes on as they are.
func explainValue(value string, err error) error {
	number, ok := errors.AsType[*strconv.NumError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("%q is out of range", value)
	case number.Func == "ParseBool":
		return fmt.Errorf("%q is not true or false", value)
	case number.Func == "ParseFloat":
		return fmt.Errorf("%q is not a number", value)
	case number.Func == "ParseUint":
		return fmt.Errorf("%q is not a whole number of zero or more", value)
	}
	return fmt.Errorf("%q is not a whole number", value)
}
