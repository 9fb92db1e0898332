//go:build !linux

package testnet

func isolate() (status int, ran bool) { return 0, false }

func private() bool { return false }
