//go:build unix

package engine

import "syscall"

// descriptorLimit returns how many files the process may have open. Go has already raised that as far as it may.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return ampleDescriptors
	}
	return int(min(limit.Cur, ampleDescriptors))
}
