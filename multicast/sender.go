package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
)

const sendBuffer = 1 << 20

// Dial returns a sender to a group that uses the named interface and no other.
// Its datagrams cross no router, and reach listeners on this host too.
func Dial(iface string, group netip.AddrPort) (Sender, error) { return dial(iface, group, batching) }

func dial(iface string, group netip.AddrPort, batch bool) (Sender, error) {
	udp, err := net.ListenUDP("udp4", nil)
	if err != nil {
		return nil, fmt.Errorf("opening a socket to send from: %w", err)
	}
	// The default holds so few frames that a queue on the link runs dry whenever
	// the program is kept waiting. A system that grants less still works.
	_ = udp.SetWriteBuffer(sendBuffer)
	s := &sender{conn: ipv4.NewPacketConn(udp), iface: iface, group: net.UDPAddrFromAddrPort(group)}
	if batch {
		s.messages = make([]ipv4.Message, BatchSize)
		for i := range s.messages {
			s.messages[i] = ipv4.Message{Buffers: make([][]byte, 1), Addr: s.group}
		}
	}
	if err := errors.Join(s.bind(), s.conn.SetMulticastLoopback(true), forbidFragments(udp)); err != nil {
		udp.Close()
		return nil, err
	}
	return s, nil
}

type sender struct {
	conn     *ipv4.PacketConn
	iface    string
	group    *net.UDPAddr
	messages []ipv4.Message // nil where the system has no batches
}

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
		_, err := s.conn.WriteTo(datagrams[0], nil, s.group)
		return 1, err
	}
	batch := s.messages[:min(len(datagrams), BatchSize)]
	for i := range batch {
		batch[i].Buffers[0] = datagrams[i]
	}
	return s.conn.WriteBatch(batch, 0)
}

func (s *sender) Close() error { return s.conn.Close() }
