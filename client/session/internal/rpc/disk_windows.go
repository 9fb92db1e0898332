package rpc

import "golang.org/x/sys/windows"

func diskSpace(path string) (free, total int64, err error) {
	name, err := windows.UTF16PtrFromString(path)
	var available, size uint64
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(name, &available, &size, nil)
	}
	if err != nil {
		return -1, -1, err
	}
	return int64(available), int64(size), nil
}
