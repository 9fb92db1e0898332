package multicast

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
)

// portableSocket reads one datagram a call, on any system.
type portableSocket struct {
	*ipv4.PacketConn
	group net.IP
}

func openPortable(group netip.AddrPort, narrow bool) (socket, error) {
	udp, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, err
	}
	if narrow {
		if err := hearOnlyJoined(udp); err != nil {
			udp.Close()
			return nil, err
		}
	}
	// Some systems refuse, rather than trim, a buffer above their limit.
	for size := WantedBuffer; size > 0 && udp.SetReadBuffer(size) != nil; {
		size /= 2
	}
	s := portableSocket{ipv4.NewPacketConn(udp), group.Addr().AsSlice()}
	// The standard library binds the wildcard address, which lets in other
	// groups on the port. Windows lacks this option, and keeps them apart itself.
	_ = s.SetControlMessage(ipv4.FlagDst, true)
	return s, nil
}

func (s portableSocket) Receive(buffers [][]byte) (int, error) {
	const truncated = syscall.Errno(10040) // only Windows calls that an error
	for {
		n, control, _, err := s.ReadFrom(buffers[0][:cap(buffers[0])])
		if err != nil && !errors.Is(err, truncated) {
			return 0, err
		}
		if control == nil || control.Dst.Equal(s.group) {
			buffers[0] = buffers[0][:n]
			return 1, nil
		}
	}
}

func (portableSocket) memory() (buffer int, drops uint64) { return 0, 0 }
