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
	sendBuffer = 1 << 20
	// maxMessage is the most that the kernel takes at once, to cut into datagrams: an IPv6 packet's payload.
	maxMessage = 1<<16 - 1 - 40 - 8
)

// Outlet is how datagrams leave a host.
type Outlet struct {
	Interface string // the only one that is used
	TTL       uint8  // zero for 1, which crosses no router
	DSCP      DSCP
}

// Dial returns a sender to a group. Its datagrams reach listeners on this host too.
func Dial(out Outlet, group Group) (Sender, error) { return dial(out, group, batching) }

// outgoing is what the sockets of both IP versions have in common.
type outgoing interface {
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
	WriteBatch([]ipv4.Message, int) (int, error)
}

func dial(out Outlet, group Group, batch bool) (Sender, error) {
	udp, err := net.ListenUDP(group.network(), &net.UDPAddr{IP: group.Source.AsSlice(), Zone: out.Interface})
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		return nil, absentError{fmt.Errorf("the group's source, %s, is not an address of this host", group.Source)}
	} else if err != nil {
		return nil, fmt.Errorf("opening a socket to send to %s from: %w", group, err)
	}
	// The default holds so few frames that a queue on the link runs dry whenever
	// the program is kept waiting. A system that grants less still works.
	_ = udp.SetWriteBuffer(sendBuffer)
	s := &sender{socket: udp, iface: out.Interface, group: net.UDPAddrFromAddrPort(group.AddrPort)}
	if err := forbidFragments(udp, group); err != nil {
		udp.Close()
		return nil, err
	}
	if batch {
		s.messages, s.segmenting = make([]ipv4.Message, BatchSize), canSegment(udp)
		s.socket, err = forBatches(udp)
		if err != nil {
			return nil, err
		}
	}
	if ttl, class := int(max(1, out.TTL)), int(out.DSCP)<<2; group.Addr().Is4() {
		conn := ipv4.NewPacketConn(s.socket)
		s.conn, err = conn, conn.SetMulticastTTL(ttl)
		if class > 0 {
			err = errors.Join(err, conn.SetTOS(class))
		}
	} else {
		conn := ipv6.NewPacketConn(s.socket)
		s.conn, err = conn, conn.SetMulticastHopLimit(ttl)
		if class > 0 {
			err = errors.Join(err, conn.SetTrafficClass(class))
		}
	}
	if err := errors.Join(err, s.bind(), s.conn.SetMulticastLoopback(true)); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

type sender struct {
	socket   net.PacketConn
	conn     outgoing
	iface    string
	group    *net.UDPAddr
	messages []ipv4.Message // nil where the system has no batches
	// segmenting passes a run of datagrams through the network stack as one packet.
	segmenting bool
}

func (s *sender) Close() error { return s.socket.Close() }

func (s *sender) bind() error {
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
			_ = s.bind()
			return sent, fmt.Errorf("sending on %s: %w", s.iface, err)
		}
		sent += n
	}
	return sent, nil
}

func (s *sender) sendSome(datagrams [][]byte) (int, error) {
	if s.messages == nil {
		_, err := s.socket.WriteTo(datagrams[0], s.group)
		return 1, err
	}
	datagrams = datagrams[:min(len(datagrams), BatchSize)]
	n, err := s.write(datagrams, s.segmenting)
	if err != nil && s.segmenting {
		// If they can go singly, the device cannot do the checksums that segments need.
		n, err = s.write(datagrams[:run(datagrams)], false)
		if err == nil && n == run(datagrams) && n > 1 {
			s.segmenting = false
		}
	}
	return n, err
}

// write makes one system call, and returns the datagrams that went.
func (s *sender) write(datagrams [][]byte, segmenting bool) (sent int, err error) {
	count := 0
	for ; len(datagrams) > 0; count++ {
		m := &s.messages[count]
		n := 1
		if segmenting {
			n = run(datagrams)
		}
		m.Addr = s.group
		m.Buffers = datagrams[:n]
		m.OOB = m.OOB[:0]
		if n > 1 {
			m.OOB = segmentation(m.OOB, len(datagrams[0]))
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

// run returns how many of the first datagrams can be one message: those of one size, and then a shorter one.
func run(datagrams [][]byte) int {
	size := len(datagrams[0])
	n := 1
	for n < len(datagrams) && (n+1)*size <= maxMessage && len(datagrams[n-1]) == size && 0 < len(datagrams[n]) && len(datagrams[n]) <= size {
		n++
	}
	return n
}
