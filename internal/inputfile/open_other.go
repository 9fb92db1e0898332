//go:build !linux

package inputfile

import "os"

func open(path string) (*os.File, error) { return os.Open(path) }

// awaitWriter has nothing to do here, since open has waited for the writer.
func awaitWriter(*os.File) bool { return true }
