package multicast

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// portableSocket reads one datagram with each system call. It works on any system.
type portableSocket struct {
	libraryJoiner
	// read reads one datagram. It returns the length and the destination address, which is nil if unknown.
	read func([]byte) (int, net.IP, error)
}

// openPortable opens a reading socket. With oneInterface, it hears only the interfaces where it has joined itself.
func openPortable(group Group, oneInterface bool) (socket, error) {
	udp, err := net.ListenUDP(group.network(), net.UDPAddrFromAddrPort(group.AddrPort))
	if err != nil {
		return nil, err
	}
	if oneInterface {
		if err := hearOnlyJoined(udp, group); err != nil {
			udp.Close()
			return nil, err
		}
	}

	// Some systems refuse a buffer above their limit, rather than grant a smaller one.
	for size := WantedBuffer; size > 0; size /= 2 {
		if err := udp.SetReadBuffer(size); err == nil {
			break
		}
	}

	// The standard library binds the wildcard address, which lets in other groups on the same port, so Receive checks
	// each datagram's destination. Windows does not report the destination, but keeps the groups apart itself.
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
	b.reset()
	for {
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

func (portableSocket) bufferStatus() Status { return Status{} }

// libraryJoiner holds memberships on a socket of the standard library.
type libraryJoiner struct {
	conn interface {
		JoinGroup(ifi *net.Interface, group net.Addr) error
		LeaveGroup(ifi *net.Interface, group net.Addr) error
		JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
		LeaveSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
		Close() error
	}
	group, source *net.UDPAddr // source.IP is nil unless the group is source-specific
}

func newJoiner(udp *net.UDPConn, group Group) libraryJoiner {
	j := libraryJoiner{
		conn:   ipv4.NewPacketConn(udp),
		group:  &net.UDPAddr{IP: group.Addr().AsSlice()},
		source: &net.UDPAddr{IP: group.Source.AsSlice()},
	}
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
