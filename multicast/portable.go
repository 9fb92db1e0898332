package multicast

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// portableSocket reads one datagram a call, on any system.
type portableSocket struct {
	libraryJoiner
	// read also returns where the datagram was sent to, or nil if that is unknown.
	read func([]byte) (int, net.IP, error)
}

func openPortable(group Group, narrow bool) (socket, error) {
	udp, err := net.ListenUDP(group.network(), net.UDPAddrFromAddrPort(group.AddrPort))
	if err != nil {
		return nil, err
	}
	if narrow {
		if err := hearOnlyJoined(udp, group); err != nil {
			udp.Close()
			return nil, err
		}
	}
	// Some systems refuse, rather than trim, a buffer above their limit.
	for size := WantedBuffer; size > 0 && udp.SetReadBuffer(size) != nil; {
		size /= 2
	}
	// The standard library binds the wildcard address, which lets in other groups on
	// the port. Windows cannot tell a datagram's destination, and keeps them apart itself.
	s := portableSocket{libraryJoiner: newJoiner(udp, group)}
	switch conn := s.conn.(type) {
	case *ipv4.PacketConn:
		_ = conn.SetControlMessage(ipv4.FlagDst, true)
		s.read = func(b []byte) (n int, to net.IP, err error) {
			n, control, _, err := conn.ReadFrom(b)
			if control != nil {
				to = control.Dst
			}
			return n, to, err
		}
	case *ipv6.PacketConn:
		_ = conn.SetControlMessage(ipv6.FlagDst, true)
		s.read = func(b []byte) (n int, to net.IP, err error) {
			n, control, _, err := conn.ReadFrom(b)
			if control != nil {
				to = control.Dst
			}
			return n, to, err
		}
	}
	return s, nil
}

func (s portableSocket) Receive(b *Batch) error {
	for b.reset(); ; {
		n, to, err := s.read(b.data[:cap(b.data)])
		if err != nil {
			return err
		}
		if to == nil || to.Equal(s.group.IP) {
			b.data = b.data[:n]
			b.ends = append(b.ends, n)
			return nil
		}
	}
}

func (portableSocket) memory() Status { return Status{} }

// libraryJoiner holds memberships on a socket of the standard library.
type libraryJoiner struct {
	conn interface {
		JoinGroup(ifi *net.Interface, group net.Addr) error
		LeaveGroup(ifi *net.Interface, group net.Addr) error
		JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
		LeaveSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
		Close() error
	}
	group, source *net.UDPAddr
}

func newJoiner(udp *net.UDPConn, group Group) libraryJoiner {
	j := libraryJoiner{ipv4.NewPacketConn(udp), &net.UDPAddr{IP: group.Addr().AsSlice()}, &net.UDPAddr{IP: group.Source.AsSlice()}}
	if group.Addr().Is6() {
		j.conn = ipv6.NewPacketConn(udp)
	}
	return j
}

func (j libraryJoiner) join(ifi net.Interface) error {
	if j.source.IP == nil {
		return j.conn.JoinGroup(&ifi, j.group)
	}
	return j.conn.JoinSourceSpecificGroup(&ifi, j.group, j.source)
}

func (j libraryJoiner) leave(ifi net.Interface) error {
	if j.source.IP == nil {
		return j.conn.LeaveGroup(&ifi, j.group)
	}
	return j.conn.LeaveSourceSpecificGroup(&ifi, j.group, j.source)
}

func (j libraryJoiner) Close() error { return j.conn.Close() }
