package lab

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// originalDestination returns where a redirected connection was going.
func originalDestination(conn *net.TCPConn) (to netip.AddrPort, failure error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return to, err
	}
	err = raw.Control(func(fd uintptr) {
		// Package unix has no getter for a sockaddr_in, but this one's result is large enough to hold it.
		var got *unix.IPv6Mreq
		got, failure = unix.GetsockoptIPv6Mreq(int(fd), unix.SOL_IP, unix.SO_ORIGINAL_DST)
		if failure == nil {
			port := binary.BigEndian.Uint16(got.Multiaddr[2:])
			addr := netip.AddrFrom4([4]byte(got.Multiaddr[4:]))
			to = netip.AddrPortFrom(addr, port)
		}
	})
	return to, errors.Join(err, failure)
}

// markSocket is a net.Dialer's Control function that sets proxyMark.
func markSocket(_, _ string, raw syscall.RawConn) (failure error) {
	err := raw.Control(func(fd uintptr) {
		failure = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, proxyMark)
	})
	return errors.Join(err, failure)
}
