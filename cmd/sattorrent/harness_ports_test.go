package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync/atomic"
)

// Tests choose ports from below 32768. Above that, the kernel may give a port to any connection or listener between
// the moment that a test chooses it and the moment that it is used.
const (
	firstTestPort = 20000
	testPortPairs = 6000
)

// The pairs are handed out in turn. The turn begins at random, so that runs which share a network seldom meet.
var (
	firstPair  = rand.IntN(testPortPairs)
	pairsTried atomic.Int32
)

// freePort returns a port that is free and stays so until the test uses it. So is the next one, on which a tracker
// seeds.
func freePort() int {
	for range testPortPairs {
		pair := (firstPair + int(pairsTried.Add(1))) % testPortPairs
		port := firstTestPort + 2*pair
		if isFree(port) && isFree(port+1) {
			return port
		}
	}
	panic("no port is free")
}

// isFree reports whether nothing uses a port, for TCP or UDP.
func isFree(port int) bool {
	address := fmt.Sprint(":", port)
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	defer udp.Close()
	return true
}
