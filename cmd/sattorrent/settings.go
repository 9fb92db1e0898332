package main

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/config"
)

// onlyHelps marks a command that must work whatever the settings are.
const onlyHelps = "only helps"

// applySettings fills in a command's flags from the SATTORRENT_* variables and the --config file.
func applySettings(cmd *cobra.Command) error {
	completes := cmd.Name() == cobra.ShellCompRequestCmd || cmd.Parent().Name() == "completion"
	if completes || cmd.Annotations[onlyHelps] != "" {
		return nil
	}
	tables := map[string]*pflag.FlagSet{}
	for _, top := range cmd.Root().Commands() {
		for _, c := range append(top.Commands(), top) {
			tables[settingsTable(c)] = c.Flags()
		}
	}
	return config.Apply(cmd.Flags(), settingsTable(cmd), tables, os.LookupEnv)
}

// settingsTable returns the name of a command's table in the --config file.
func settingsTable(cmd *cobra.Command) string {
	if cmd.Parent().Name() == "passkey" { // its subcommands share their flags
		return "passkey"
	}
	return cmd.Name()
}
