package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/tracker/store"
)

func restoreCommand(out *output) *cobra.Command {
	var f storeFlags
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill a new state folder or an empty Redis from a backup",
		Long: "Run it while no tracker uses that state. " +
			"It can also move a tracker from one kind of store to the other.",
		Example: examples("sattorrent tracker restore tracker.backup --state /var/lib/sattorrent"),
		Args:    takes("backup"),
		RunE:    func(_ *cobra.Command, args []string) error { return restore(out, f, args[0]) },
	}
	f.register(cmd.Flags())
	return cmd
}

func restore(out *output, f storeFlags, path string) error {
	keys, event, err := checkBackup(path)
	if err != nil {
		return usageError{err}
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()

	state, err := f.open()
	if err != nil {
		return err
	}
	restoreErr := store.Restore(state, keys, file)
	closeErr := state.Close()
	if err := errors.Join(restoreErr, closeErr); err != nil {
		return err
	}

	event.Event = "restored"
	event.File = path
	out.emit(event)
	return nil
}
