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
		Use:   "backup FILE",
		Short: "Save a running tracker's keys, publications, passkeys and swarms",
		Long: "The file holds the tracker's secret keys, and is readable only by you. " +
			"It does not hold the published data.",
		Example: examples("sattorrent tracker backup tracker.backup"),
		Args:    takes("file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			tracker, err := f.open(out.logger())
			if err != nil {
				return err
			}
			event, err := backUp(cmd.Context(), tracker, args[0])
			if err != nil {
				return err
			}
			out.emit(event)
			return nil
		},
	}
	f.register(cmd.Flags())
	return cmd
}

// backUp saves a tracker's backup at path. It replaces only an earlier backup, and only by one that is whole.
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
	e, err = saveBackup(draft, response.Body)
	if err != nil {
		return e, fmt.Errorf("the backup did not come whole: %w", err)
	}
	e.Event = "backup"
	e.File = path
	return e, os.Rename(draft.Name(), target)
}

// saveBackup fills and closes a file, and checks that it holds a whole backup.
func saveBackup(file *os.File, from io.Reader) (e backupEvent, err error) {
	if _, err := io.Copy(file, from); err != nil {
		return e, err
	}
	if err := file.Sync(); err != nil {
		return e, err
	}
	if err := file.Close(); err != nil {
		return e, err
	}
	_, e, err = checkBackup(file.Name())
	return e, err
}

// backupTarget returns the name to rename a new backup to. A rename destroys what has that name, so it follows a
// link, and refuses a device such as /dev/stdout and any file that is not a backup.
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

// checkBackup reads a whole backup, and returns its keys and an event with its counts.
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
	return fmt.Sprintf("%s %s: the keys, %d publications and %d peers",
		verb, printable(e.File), e.Publications, e.Peers)
}
