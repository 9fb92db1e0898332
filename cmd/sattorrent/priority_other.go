//go:build !linux

package main

func raisePriority() {}
