//go:build !linux

package multicast

import (
	"errors"
	"net"
	"net/netip"
)

const batching = false

func openBatched(netip.AddrPort, bool) (socket, error) { return nil, errors.ErrUnsupported }

func hearOnlyJoined(*net.UDPConn) error { return nil }

func forbidFragments(*net.UDPConn) error { return nil }
