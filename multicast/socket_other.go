//go:build !linux

package multicast

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

const batching = false

func bindGroup(netip.AddrPort, bool) (*net.UDPConn, error) { return nil, errors.ErrUnsupported }

func forbidFragments(*net.UDPConn) error { return nil }

// growBuffer takes the largest buffer on offer: these systems refuse, rather
// than trim, a request above their limit.
func growBuffer(conn *net.UDPConn) {
	for size := WantedBuffer; size >= 64<<10; size /= 2 {
		if conn.SetReadBuffer(size) == nil {
			return
		}
	}
}

func socketMemory(*net.UDPConn) (buffer int, drops uint64) { return 0, 0 }

// truncated reports whether err is Windows saying that it cut a datagram.
func truncated(err error) bool {
	const wsaEMsgSize = syscall.Errno(10040)
	return errors.Is(err, wsaEMsgSize)
}
