//go:build !linux

package torrentfile

// keepsModes reports whether a path's file system is sure to keep a mode for each file. Only Linux can tell.
func keepsModes(string) bool { return false }
