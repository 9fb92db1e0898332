package multicast

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// sendBuffer is the socket's send buffer, in bytes. The default holds so few frames that the link's queue runs
	// empty whenever the program is kept waiting.
	sendBuffer = 1 << 20
	// maxMessage is the largest message that the kernel will cut into datagrams: the UDP payload of the largest IPv6
	// packet.
	maxMessage = 1<<16 - 1 - 40 - 8
)

// Outlet says how datagrams leave a host.
type Outlet struct {
	Interface string // the name of the only interface that is used
	TTL       uint8  // zero means 1, which crosses no router
	DSCP      DSCP
}

// Dial returns a sender to a group. Its datagrams reach listeners on this host too.
func Dial(out Outlet, group Group) (Sender, error) { return dial(out, group, batching) }

// multicastConn is what the IPv4 and IPv6 sockets of golang.org/x/net have in common.
type multicastConn interface {
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
	WriteBatch([]ipv4.Message, int) (int, error)
}

// dial is Dial with a choice of whether to send in batches, so that tests can run both ways.
func dial(out Outlet, group Group, batch bool) (Sender, error) {
	udp, err := net.ListenUDP(group.network(), &net.UDPAddr{IP: group.Source.AsSlice(), Zone: out.Interface})
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		return nil, absentError{fmt.Errorf("the group's source, %s, is not an address of this host", group.Source)}
	}
	if err != nil {
		return nil, fmt.Errorf("opening a socket to send to %s from: %w", group, err)
	}
	_ = udp.SetWriteBuffer(sendBuffer) // a system that grants less still works
	if err := forbidFragments(udp, group); err != nil {
		udp.Close()
		return nil, err
	}

	s := &sender{socket: udp, iface: out.Interface, group: net.UDPAddrFromAddrPort(group.AddrPort)}
	if batch {
		s.messages = make([]ipv4.Message, BatchSize)
		s.segmenting = canSegment(udp)
		s.socket, err = makeBlocking(udp)
		if err != nil {
			return nil, err
		}
	}
	if err := s.configure(out, group); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// configure sets s.conn and the socket's multicast options.
func (s *sender) configure(out Outlet, group Group) error {
	var setTTL, setTrafficClass func(int) error
	if group.Addr().Is4() {
		conn := ipv4.NewPacketConn(s.socket)
		s.conn = conn
		setTTL = conn.SetMulticastTTL
		setTrafficClass = conn.SetTOS
	} else {
		conn := ipv6.NewPacketConn(s.socket)
		s.conn = conn
		setTTL = conn.SetMulticastHopLimit
		setTrafficClass = conn.SetTrafficClass
	}

	if err := setTTL(int(max(1, out.TTL))); err != nil {
		return err
	}
	if out.DSCP > 0 {
		// The code point is the upper six bits of the traffic class.
		if err := setTrafficClass(int(out.DSCP) << 2); err != nil {
			return err
		}
	}
	if err := s.selectInterface(); err != nil {
		return err
	}
	return s.conn.SetMulticastLoopback(true)
}

type sender struct {
	socket   net.PacketConn
	conn     multicastConn
	iface    string
	group    *net.UDPAddr
	messages []ipv4.Message // nil where the system has no batches
	// segmenting says that a run of datagrams may pass through the network stack as one packet, which the kernel or the
	// device then cuts up (UDP_SEGMENT).
	segmenting bool
}

func (s *sender) Close() error { return s.socket.Close() }

// selectInterface looks up the sender's interface by name, and makes the socket send on it.
func (s *sender) selectInterface() error {
	ifi, err := Interface(s.iface)
	if err != nil {
		return err
	}
	if err := s.conn.SetMulticastInterface(&ifi); err != nil {
		return fmt.Errorf("sending multicast on %s: %w", s.iface, err)
	}
	return nil
}

func (s *sender) Send(datagrams [][]byte) (int, error) {
	sent := 0
	for sent < len(datagrams) {
		n, err := s.sendSome(datagrams[sent:])
		if err != nil {
			// An interface that was removed comes back under a new index. If it
			// is not back yet, the next call fails and tries again.
			_ = s.selectInterface()
			return sent, fmt.Errorf("sending on %s: %w", s.iface, err)
		}
		sent += n
	}
	return sent, nil
}

// sendSome sends at least the first datagram, unless it fails, and returns how many it sent.
func (s *sender) sendSome(datagrams [][]byte) (int, error) {
	if s.messages == nil {
		_, err := s.socket.WriteTo(datagrams[0], s.group)
		return 1, err
	}
	datagrams = datagrams[:min(len(datagrams), BatchSize)]
	n, err := s.write(datagrams, s.segmenting)
	if err != nil && s.segmenting {
		// Try the first run as separate datagrams. If that works, the device cannot compute the checksums that
		// segmentation needs, so stop using it.
		firstRun := segmentRun(datagrams)
		n, err = s.write(datagrams[:firstRun], false)
		if err == nil && n == firstRun && n > 1 {
			s.segmenting = false
		}
	}
	return n, err
}

// write makes one system call, and returns how many datagrams it sent.
func (s *sender) write(datagrams [][]byte, segmenting bool) (sent int, err error) {
	count := 0
	for ; len(datagrams) > 0; count++ {
		m := &s.messages[count]
		n := 1
		if segmenting {
			n = segmentRun(datagrams)
		}
		m.Addr = s.group
		m.Buffers = datagrams[:n]
		m.OOB = m.OOB[:0]
		if n > 1 {
			m.OOB = segmentSizeControl(m.OOB, len(datagrams[0]))
		}
		datagrams = datagrams[n:]
	}

	count, err = s.conn.WriteBatch(s.messages[:count], 0)
	if err != nil {
		return 0, err
	}
	for _, m := range s.messages[:count] {
		sent += len(m.Buffers)
	}
	return sent, nil
}

// segmentRun returns how many of the first datagrams can be sent as one segmented message. They must all have the same
// size, except that the last may be shorter.
func segmentRun(datagrams [][]byte) int {
	size := len(datagrams[0])
	n := 1
	for n < len(datagrams) && (n+1)*size <= maxMessage {
		previousIsFull := len(datagrams[n-1]) == size
		next := len(datagrams[n])
		if !previousIsFull || next == 0 || next > size {
			break
		}
		n++
	}
	return n
}
