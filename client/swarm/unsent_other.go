//go:build !linux

package swarm

import "net"

func limitUnsent(net.Conn) {}
