//go:build !linux

package multicast

import (
	"errors"
	"net"
)

const batching = false

func openBatched(Group, bool) (socket, error) { return nil, errors.ErrUnsupported }

func hearOnlyJoined(*net.UDPConn, Group) error { return nil }

func forbidFragments(*net.UDPConn, Group) error { return nil }

func forBatches(udp *net.UDPConn) (net.PacketConn, error) { return udp, nil }

func canSegment(*net.UDPConn) bool { return false }

func segmentation([]byte, int) []byte { return nil }
