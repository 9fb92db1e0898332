package storage

import (
	"io/fs"
	"os"
	"syscall"
)

// linkCount returns how many names a file has.
func linkCount(fd *os.File) (uint64, error) {
	var info syscall.ByHandleFileInformation
	err := syscall.GetFileInformationByHandle(syscall.Handle(fd.Fd()), &info)
	return uint64(info.NumberOfLinks), err
}

// inodeOf gives every file the same number, since Windows tells the real one only of an open file.
func inodeOf(fs.FileInfo) uint64 { return 0 }
