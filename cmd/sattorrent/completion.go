package main

import (
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// torrentFiles has the shell offer .torrent files.
func torrentFiles(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return []cobra.Completion{"torrent"}, cobra.ShellCompDirectiveFilterFileExt
}

func interfaceNames(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	all, _ := net.Interfaces() // on an error there is nothing to offer
	for _, ifi := range all {
		names = append(names, ifi.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// addCompletion adds the command 'completion'. Call it after the other commands are added and the root's output is set.
func addCompletion(root *cobra.Command) {
	completeFlags(root)
	root.InitDefaultCompletionCmd()
	cmd, _, _ := root.Find([]string{"completion"}) // it has just been added
	cmd.Example = examples("source <(sattorrent completion bash)")
}

// completeFlags has the shell offer values for flags. It knows the kind of value from its name in the flag's help.
func completeFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		var offer cobra.CompletionFunc
		switch kind, _ := pflag.UnquoteUsage(flag); {
		case kind == "folder":
			offer = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		case kind == "interface":
			offer = interfaceNames
		case strings.Contains(kind, "|"):
			choices := slices.DeleteFunc(strings.Split(kind, "|"), isPlaceholder)
			offer = cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)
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
