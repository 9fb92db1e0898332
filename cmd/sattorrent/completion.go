package main

import (
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func torrentFiles(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return []cobra.Completion{"torrent"}, cobra.ShellCompDirectiveFilterFileExt
}

func interfaceNames(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	all, _ := net.Interfaces() // then there is nothing to offer
	for _, ifi := range all {
		names = append(names, ifi.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// addCompletion must come after the other commands, and after the root's output is set.
func addCompletion(root *cobra.Command) {
	completeFlags(root)
	root.InitDefaultCompletionCmd()
	cmd, _, _ := root.Find([]string{"completion"}) // it has just been added
	cmd.Example = "  source <(sattorrent completion bash)"
}

// completeFlags offers values for flags, going by what their help calls them.
func completeFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		var offer cobra.CompletionFunc
		switch kind, _ := pflag.UnquoteUsage(flag); {
		case kind == "folder":
			offer = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		case kind == "interface":
			offer = interfaceNames
		case strings.Contains(kind, "|"):
			offer = cobra.FixedCompletions(slices.DeleteFunc(strings.Split(kind, "|"), isPlaceholder), cobra.ShellCompDirectiveNoFileComp)
		default:
			return
		}
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, offer) // the flag exists, and has none yet
	})
	for _, sub := range cmd.Commands() {
		completeFlags(sub)
	}
}

func isPlaceholder(word string) bool { return word == strings.ToUpper(word) }
