package main

import (
	"log/slog"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/owner"
)

// receiveLedger is the state of 'receive', which lies among what it has received.
const receiveLedger = ".sattorrent.db"

// keepStateOwners sees to it that a command which root runs leaves no state that a service cannot open.
// It returns what must be called at the command's end.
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
		paths = append(paths, filepath.Join(dir, receiveLedger))
	}
	return paths
}
