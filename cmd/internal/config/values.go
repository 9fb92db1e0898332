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

// Ease makes the flags of pflag's built-in types accept values as people type them, such as "yes" or "10 minutes", and
// reject bad values in plain words.
func Ease(flags *pflag.FlagSet) {
	flags.VisitAll(func(flag *pflag.Flag) { makeLenient(flags, flag) })
}

func makeLenient(flags *pflag.FlagSet, flag *pflag.Flag) {
	kind, _ := pflag.UnquoteUsage(flag)
	switch value := flag.Value.(type) {
	case lenientValue, lenientList, Records: // wrapped already, or parses its own fields
	case pflag.SliceValue:
		flag.Value = lenientList{lenientValue{flag.Value, flags, kind}, value}
	default:
		builtIn := []string{"bool", "duration", "float64", "int", "int64", "string", "uint", "uint16", "uint64"}
		if slices.Contains(builtIn, value.Type()) {
			flag.Value = lenientValue{value, flags, kind}
		}
	}
	// pflag omits a zero default from the help only for the types that it knows, which the wrappers are not.
	if flag.DefValue == "[]" || flag.DefValue == "0s" || strings.HasPrefix(flag.DefValue, "0 ") {
		flag.DefValue = ""
	}
}

// lenientValue wraps a flag's value, and tidies the text before the value parses it.
type lenientValue struct {
	pflag.Value
	flags *pflag.FlagSet
	kind  string // what the help calls the value
}

func (e lenientValue) Set(text string) error {
	if name, ok := strings.CutPrefix(text, "--"); ok && e.flags.Lookup(name) != nil {
		return fmt.Errorf("it needs a value, and %s is a flag", text)
	}
	value, err := e.normalize(text)
	if err != nil {
		return err
	}
	return explainValue(text, e.Value.Set(value))
}

// normalize returns the text in the form that pflag accepts.
func (e lenientValue) normalize(text string) (string, error) {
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

// lenientList is lenientValue for a repeatable flag.
type lenientList struct {
	lenientValue
	pflag.SliceValue
}

// Set accepts several addresses or URLs in one text, since an environment variable cannot be repeated.
func (l lenientList) Set(text string) error {
	items := []string{text}
	switch l.kind {
	case "HOST:PORT":
		items = regexp.MustCompile(`[\s,]+`).Split(strings.TrimSpace(text), -1)
	case "URL":
		// A URL may itself hold a comma or a space, so split only where another scheme follows.
		nextURL := regexp.MustCompile(`(?i)[\s,]+(https?|udp)://`)
		lines := nextURL.ReplaceAllString(strings.TrimSpace(text), "\n$1://")
		items = strings.Split(lines, "\n")
	}
	for _, item := range items {
		if err := l.lenientValue.Set(item); err != nil {
			return err
		}
	}
	return nil
}

// Switch reads a word for on or off, such as "yes" or "false". For any other word, ok is false.
func Switch(word string) (on, ok bool) {
	switch strings.ToLower(strings.TrimSpace(word)) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}

// expandHome replaces a leading ~ with the home folder. No shell has done that for a path in a file, in an environment
// variable, or after the equals sign of a flag.
func expandHome(path string) (string, error) {
	rest, ok := strings.CutPrefix(path, "~")
	if !ok || (rest != "" && !os.IsPathSeparator(rest[0])) {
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
