package main

import (
	"log/slog"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/owner"
)

// receiveDatabase is the state file of 'receive', which lies in its --dir.
const receiveDatabase = ".sattorrent.db"

// keepStateOwners keeps state with the user who owns it when root runs a command, so that a service can still open it.
// Call finish at the command's end.
func keepStateOwners(cmd *cobra.Command, log *slog.Logger) (finish func()) {
	var finishers []func()
	for _, path := range statePaths(cmd) {
		finishers = append(finishers, owner.Keep(path, log))
	}
	return func() {
		for _, finish := range finishers {
			finish()
		}
	}
}

// statePaths returns where a command may write state.
func statePaths(cmd *cobra.Command) (paths []string) {
	if state, _ := cmd.Flags().GetString("state"); state != "" {
		return []string{state}
	}
	if state, err := stateDir(""); err == nil {
		paths = append(paths, state)
	}
	if dir, err := cmd.Flags().GetString("dir"); err == nil && cmd.Name() == "receive" {
		paths = append(paths, filepath.Join(dir, receiveDatabase))
	}
	return paths
}
