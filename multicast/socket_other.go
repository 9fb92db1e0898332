//go:build !linux

package multicast

import (
	"errors"
	"net"
)

// batching is false, because only Linux has sendmmsg and recvmmsg. The functions below stand in for those that need
// Linux.
const batching = false

func openBatched(Group, bool) (socket, error) { return nil, errors.ErrUnsupported }

func hearOnlyJoined(*net.UDPConn, Group) error { return nil }

func forbidFragments(*net.UDPConn, Group) error { return nil }

func makeBlocking(udp *net.UDPConn) (net.PacketConn, error) { return udp, nil }

func canSegment(*net.UDPConn) bool { return false }

func segmentSizeControl([]byte, int) []byte { return nil }
