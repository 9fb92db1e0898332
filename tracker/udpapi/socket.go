package udpapi

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/sattorrent/sattorrent/tracker"
)

const (
	batchSize     = 64
	maxRequest    = 2048
	receiveBuffer = 4 << 20
)

// Socket is a bound UDP port, in one address family.
type Socket struct {
	udp   *net.UDPConn
	batch interface {
		ReadBatch([]ipv4.Message, int) (int, error)
		WriteBatch([]ipv4.Message, int) (int, error)
	}
	bound netip.Addr // the zero address if it listens on all of the host's addresses
	is4   bool
}

// Listen binds a port on one address. With the zero address, it binds the port in each family that the host has.
func Listen(addr netip.Addr, port uint16) (sockets []*Socket, err error) {
	for _, network := range []string{"udp4", "udp6"} {
		if addr.IsValid() && addr.Is4() != (network == "udp4") {
			continue
		}
		s, err := listen(network, addr, port)
		if err != nil {
			hostLacksIPv6 := len(sockets) > 0 && !errors.Is(err, syscall.EADDRINUSE)
			if hostLacksIPv6 {
				break
			}
			Close(sockets)
			return nil, err
		}
		sockets = append(sockets, s)
	}
	return sockets, nil
}

func listen(network string, addr netip.Addr, port uint16) (*Socket, error) {
	udp, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
	if err != nil {
		return nil, err
	}
	_ = udp.SetReadBuffer(receiveBuffer) // a smaller one still works
	s := &Socket{udp: udp, bound: addr, is4: network == "udp4"}

	// A socket on all addresses must learn which one each request was sent to. If the system cannot tell, replies leave
	// from the address that it prefers.
	allAddresses := !addr.IsValid()
	if s.is4 {
		conn := ipv4.NewPacketConn(udp)
		_ = conn.SetControlMessage(ipv4.FlagDst, allAddresses)
		s.batch = conn
	} else {
		conn := ipv6.NewPacketConn(udp)
		_ = conn.SetControlMessage(ipv6.FlagDst, allAddresses)
		s.batch = conn
	}
	return s, nil
}

// Close closes sockets.
func Close(sockets []*Socket) {
	for _, s := range sockets {
		s.udp.Close()
	}
}

// Serve answers requests until the socket is closed or ctx ends. Connection ids are derived from the secret, so
// trackers that share it accept each other's.
func (s *Socket) Serve(ctx context.Context, t *tracker.Tracker, secret [32]byte) {
	stop := context.AfterFunc(ctx, func() { s.udp.Close() })
	defer stop()
	h := newHandler(t, secret)
	in := make([]ipv4.Message, batchSize)
	out := make([]ipv4.Message, batchSize)
	for i := range in {
		in[i] = ipv4.Message{Buffers: [][]byte{make([]byte, maxRequest)}, OOB: ipv6.NewControlMessage(ipv6.FlagDst)}
		out[i].Buffers = make([][]byte, 1)
	}

	// Most requests have the same control message, so sourceFor's results are kept until that changes.
	var lastControl, source []byte
	local := s.bound
	for {
		n, err := s.read(in)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		now := time.Now()
		replies := out[:0]
		for _, m := range in[:max(0, n)] {
			if control := m.OOB[:m.NN]; !bytes.Equal(control, lastControl) {
				lastControl = append(lastControl[:0], control...)
				local, source = s.sourceFor(control)
			}
			from := m.Addr.(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
			next := &out[len(replies)]
			next.Buffers[0] = h.answer(next.Buffers[0][:0], now, m.Buffers[0][:m.N], from, local)
			if len(next.Buffers[0]) > 0 {
				next.Addr = m.Addr
				next.OOB = source
				replies = out[:len(replies)+1]
			}
		}
		s.write(replies)
	}
}

// sourceFor reads a request's control message. It returns the address that the request was sent to, and the control
// message that makes a reply leave from there. A client or its NAT would drop a reply from any other address.
func (s *Socket) sourceFor(control []byte) (netip.Addr, []byte) {
	var to net.IP
	var source []byte
	if s.is4 {
		var request ipv4.ControlMessage
		if err := request.Parse(control); err == nil {
			to = request.Dst
			source = (&ipv4.ControlMessage{Src: to}).Marshal()
		}
	} else {
		var request ipv6.ControlMessage
		if err := request.Parse(control); err == nil {
			to = request.Dst
			source = (&ipv6.ControlMessage{Src: to}).Marshal()
		}
	}
	addr, _ := netip.AddrFromSlice(to)
	return addr.Unmap(), source
}

// read reads a batch of requests, or one on Windows, which has no batches.
func (s *Socket) read(in []ipv4.Message) (n int, err error) {
	if runtime.GOOS != "windows" {
		return s.batch.ReadBatch(in, 0)
	}
	in[0].N, in[0].Addr, err = s.udp.ReadFrom(in[0].Buffers[0])
	if err != nil {
		return 0, err
	}
	return 1, nil
}

// write sends replies. It skips one that cannot be sent, such as a reply to a forged address.
func (s *Socket) write(replies []ipv4.Message) {
	for len(replies) > 0 {
		n := 1
		if runtime.GOOS == "windows" {
			_, _ = s.udp.WriteTo(replies[0].Buffers[0], replies[0].Addr)
		} else {
			n, _ = s.batch.WriteBatch(replies, 0)
		}
		replies = replies[max(1, n):]
	}
}
