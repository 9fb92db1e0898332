//go:build unix

package rpc

import "golang.org/x/sys/unix"

// diskSpace returns the bytes of the disk that holds a path. With an error they are -1, which remotes show as unknown.
func diskSpace(path string) (free, total int64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return -1, -1, err
	}
	unit := uint64(stat.Bsize)
	return int64(stat.Bavail * unit), int64(stat.Blocks * unit), nil
}
