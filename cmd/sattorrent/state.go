package main

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/mounts"
)

// recordsFolder, in the state folder, holds the records from which downloads resume.
const recordsFolder = "resume"

// stateDir returns a folder of ours under the XDG state folder.
func stateDir(name string) (string, error) {
	base := os.Getenv("XDG_STATE_HOME")
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "sattorrent", name), nil
}

// inState returns a path in a state folder, or an empty string if there is no state folder.
func inState(state, name string) string {
	if state == "" {
		return ""
	}
	return filepath.Join(state, name)
}

// mountNotes returns where the disks that have been downloaded to are remembered.
func mountNotes(state string) mounts.Notes { return mounts.Notes(inState(state, "mounts")) }

// noteCache records in the state folder that 'receive' fills dir, so that 'add' can find it.
func noteCache(dir string) error {
	notes, err := stateDir("caches")
	if err != nil {
		return err
	}
	sum := sha256.Sum256([]byte(dir))
	path := filepath.Join(notes, hex.EncodeToString(sum[:8]))
	if noted, _ := os.ReadFile(path); string(noted) == dir {
		return nil
	}
	return atomicfile.Write(path, []byte(dir), 0o644)
}

// notedCaches returns the folders that noteCache has recorded. It skips a record that cannot be read.
func notedCaches() (dirs []string) {
	notes, _ := stateDir("caches")
	entries, _ := os.ReadDir(notes)
	for _, entry := range entries {
		if dir, err := os.ReadFile(filepath.Join(notes, entry.Name())); err == nil && filepath.IsAbs(string(dir)) {
			dirs = append(dirs, string(dir))
		}
	}
	return dirs
}
