package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/tracker/store"
)

func backupCommand(out *output) *cobra.Command {
	var f remoteFlags
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Save a running tracker's keys, publications, passkeys and swarms",
		Long:    "The file holds the tracker's secret keys, and is readable only by you. It does not hold the published data.",
		Example: "  sattorrent tracker backup tracker.backup",
		Args:    takes("file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			tracker, err := f.open(out.logger())
			if err != nil {
				return err
			}
			event, err := backUp(cmd.Context(), tracker, args[0])
			if err == nil {
				out.emit(event)
			}
			return err
		},
	}
	f.register(cmd.Flags())
	return cmd
}

// backUp replaces only an earlier backup, and only by one that is whole.
func backUp(ctx context.Context, tracker remote, path string) (e backupEvent, err error) {
	target, err := backupTarget(path)
	if err != nil {
		return e, usageError{err}
	}
	draft, err := os.CreateTemp(filepath.Dir(target), ".backup-")
	if err != nil {
		return e, usageError{fmt.Errorf("cannot write in %s: %w", filepath.Dir(target), errors.Unwrap(err))}
	}
	defer os.Remove(draft.Name())
	defer draft.Close()
	response, err := tracker.do(tracker.request(ctx, http.MethodGet, "/backup", nil))
	if err != nil {
		return e, err
	}
	defer response.Body.Close()
	_, err = io.Copy(draft, response.Body)
	if err == nil {
		err = errors.Join(draft.Sync(), draft.Close())
	}
	if err == nil {
		_, e, err = checkBackup(draft.Name())
	}
	if err != nil {
		return e, fmt.Errorf("the backup did not come whole: %w", err)
	}
	e.Event = "backup"
	e.File = path
	return e, os.Rename(draft.Name(), target)
}

// backupTarget returns the name to rename a backup to. That would destroy a link, or a device such as /dev/stdout.
func backupTarget(path string) (string, error) {
	if path == "-" {
		return "", errors.New("a backup goes to a file, and not to stdout")
	}
	if _, missing := os.Lstat(path); missing != nil {
		return path, nil //nolint:nilerr // the writing says what else may be wrong
	}
	info, err := os.Stat(path)
	if err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		_, _, err = checkBackup(path)
	}
	if err != nil || !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is in the way, and is not a backup", path)
	}
	return filepath.EvalSymlinks(path)
}

func checkBackup(path string) (keys store.Keys, e backupEvent, err error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return keys, e, fmt.Errorf("%s is not a plain file; a backup is read twice, to check it first", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return keys, e, err
	}
	defer file.Close()
	keys, e.Publications, e.Peers, err = store.CheckBackup(file)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return keys, e, err
}

func restoreCommand(out *output) *cobra.Command {
	var f storeFlags
	cmd := &cobra.Command{
		Use:     "restore FILE",
		Short:   "Fill a new state folder or an empty Redis from a backup",
		Long:    "Run it while no tracker uses that state. It can also move a tracker from one kind of store to the other.",
		Example: "  sattorrent tracker restore tracker.backup --state /var/lib/sattorrent",
		Args:    takes("backup"),
		RunE: func(_ *cobra.Command, args []string) error {
			keys, event, err := checkBackup(args[0])
			if err != nil {
				return usageError{err}
			}
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			state, err := f.open()
			if err != nil {
				return err
			}
			err = errors.Join(store.Restore(state, keys, file), state.Close())
			if err == nil {
				event.Event = "restored"
				event.File = args[0]
				out.emit(event)
			}
			return err
		},
	}
	f.register(cmd.Flags())
	return cmd
}

type backupEvent struct {
	Event        string `json:"event"`
	File         string `json:"file"`
	Publications int    `json:"publications"`
	Peers        int    `json:"peers"`
}

func (e backupEvent) String() string {
	verb := "restored"
	if e.Event == "backup" {
		verb = "wrote"
	}
	return fmt.Sprintf("%s %s: the keys, %d publications and %d peers", verb, printable(e.File), e.Publications, e.Peers)
}
