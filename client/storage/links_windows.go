package storage

import (
	"os"
	"syscall"
)

// linkCount returns how many names a file has.
func linkCount(fd *os.File) (uint64, error) {
	var info syscall.ByHandleFileInformation
	err := syscall.GetFileInformationByHandle(syscall.Handle(fd.Fd()), &info)
	return uint64(info.NumberOfLinks), err
}
