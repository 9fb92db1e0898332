package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/config"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// explainMistakes makes a wrong call of any command fail, and say what may have been meant.
func explainMistakes(root *cobra.Command) {
	root.SetFlagErrorFunc(explainFlag)
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // it has just been added
	help.Example = examples("sattorrent help add")
	help.Annotations = map[string]string{onlyHelps: "yes"}
	help.Args = func(_ *cobra.Command, args []string) error {
		topic, rest, _ := root.Find(args) // what it does not find is in the rest
		if !topic.HasSubCommands() {
			return nil
		}
		return noSuchCommand(topic, rest)
	}
	explainCommand(root)
}

// explainCommand improves the errors for wrong arguments and flag values, in a command and in those below it.
func explainCommand(cmd *cobra.Command) {
	if !cmd.Runnable() { // cobra would answer any word with the help, and succeed
		cmd.Args = noSuchCommand
		cmd.Annotations = map[string]string{onlyHelps: "yes"}
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	if check := cmd.Args; check != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			err := check(cmd, args)
			if i := slices.IndexFunc(args, isStraySwitch); err != nil && i >= 0 {
				return fmt.Errorf("write a switch's value with an equals sign, as in --flag=%s", args[i])
			}
			return err
		}
	}
	cmd.InheritedFlags() // merges the global flags into its own
	config.Ease(cmd.Flags())
	for _, sub := range cmd.Commands() {
		explainCommand(sub)
	}
}

// isStraySwitch reports whether an argument is likely to be a switch's value, such as the "true" in "--seed true",
// and not the name of a file.
func isStraySwitch(arg string) bool {
	if _, isWord := config.Switch(arg); !isWord {
		return false
	}
	_, err := os.Stat(arg)
	return err != nil
}

// noSuchCommand refuses any argument to a command that only groups others, and suggests one of those.
func noSuchCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	meant := ""
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
		abbreviated := len(args[0]) > 1 && strings.HasPrefix(sub.Name(), args[0])
		if abbreviated || slices.Contains(sub.SuggestFor, args[0]) {
			meant = sub.Name()
		}
	}
	if meant == "" {
		meant = config.Nearest(args[0], names)
	}
	switch {
	case !cmd.HasParent() && (torrentfile.IsTorrent(args[0]) || torrentfile.IsMagnet(args[0])):
		return fmt.Errorf("a command comes first, as in: sattorrent add %s", shellWord(args[0]))
	case cmd.Flags().Lookup(args[0]) != nil:
		return fmt.Errorf("unknown command %q; did you mean --%s?", args[0], args[0])
	case meant != "":
		return fmt.Errorf("unknown command %q; did you mean %q?", args[0], meant)
	}
	return fmt.Errorf("unknown command %q; those of %s are %s", args[0], cmd.CommandPath(), strings.Join(names, ", "))
}

// explainFlag adds the nearest flag to the error for an unknown one.
func explainFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	// A mistyped command has none of the flags that follow it.
	if !cmd.HasParent() && cmd.Flags().NArg() > 0 {
		return noSuchCommand(cmd, cmd.Flags().Args())
	}
	name := unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" { // a long flag with one dash
		name, _, _ = strings.Cut(letters, "=")
	}
	if meant := config.NearestFlag(cmd.Flags(), name); meant != "" {
		return fmt.Errorf("%w; did you mean --%s?", err, meant)
	}
	return err
}

// takes checks that a command was given its one argument.
func takes(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes one %s, and was given %d", cmd.Name(), what, len(args))
		}
		return nil
	}
}

// mayTake checks that a command was given one argument or none.
func mayTake(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return takes(what+" or none")(cmd, args)
	}
}

// takesNone checks that a command was given no argument. The advice says how to do what was probably meant.
func takesNone(advice string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("%s takes no argument, and was given %q; %s", cmd.Name(), args[0], advice)
		}
		return nil
	}
}
