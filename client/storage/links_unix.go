//go:build unix

package storage

import (
	"io/fs"
	"syscall"
)

func linked(info fs.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink > 1 }
