package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/config"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// onlyHelps marks a command that must work whatever the settings are.
const onlyHelps = "only helps"

// applySettings fills in a command's flags from the variables and the file.
func applySettings(cmd *cobra.Command) error {
	if cmd.Annotations[onlyHelps] != "" || cmd.Name() == cobra.ShellCompRequestCmd || cmd.Parent().Name() == "completion" {
		return nil
	}
	table := func(c *cobra.Command) string {
		if c.Parent().Name() == "passkey" { // these share their flags
			c = c.Parent()
		}
		return c.Name()
	}
	all := map[string]*pflag.FlagSet{}
	for _, top := range cmd.Root().Commands() {
		for _, c := range append(top.Commands(), top) {
			all[table(c)] = c.Flags()
		}
	}
	return config.Apply(cmd.Flags(), table(cmd), all, os.LookupEnv)
}

// explainSlips makes a wrong call of any command fail, and say what may have been meant.
func explainSlips(root *cobra.Command) {
	root.SetFlagErrorFunc(explainFlag)
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // it has just been added
	help.Example = "  sattorrent help add"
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

// isStraySwitch reports whether an argument is the true of "--seed true".
func isStraySwitch(arg string) bool {
	_, isWord := config.Switch(arg)
	_, absent := os.Stat(arg)
	return isWord && absent != nil
}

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
		if slices.Contains(sub.SuggestFor, args[0]) || len(args[0]) > 1 && strings.HasPrefix(sub.Name(), args[0]) {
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

// mayTake is for an argument that can be left out.
func mayTake(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return takes(what+" or none")(cmd, args)
	}
}

// takesNone checks that a command was given no argument. The advice is for what one was probably meant to be.
func takesNone(advice string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("%s takes no argument, and was given %q; %s", cmd.Name(), args[0], advice)
		}
		return nil
	}
}
