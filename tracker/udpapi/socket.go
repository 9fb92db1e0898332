package udpapi

import (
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

// Socket is a bound port, in one family.
type Socket struct {
	udp   *net.UDPConn
	batch interface {
		ReadBatch([]ipv4.Message, int) (int, error)
		WriteBatch([]ipv4.Message, int) (int, error)
	}
	bound netip.Addr // not valid for all of the host's addresses
	is4   bool
}

// Listen binds an address, or with none given a port in each family that the host has.
func Listen(addr netip.Addr, port uint16) (sockets []*Socket, err error) {
	for _, network := range []string{"udp4", "udp6"} {
		s := &Socket{bound: addr, is4: network == "udp4"}
		if addr.IsValid() && addr.Is4() != s.is4 {
			continue
		}
		s.udp, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
		if err != nil && len(sockets) > 0 && !errors.Is(err, syscall.EADDRINUSE) {
			break // the host has no IPv6
		} else if err != nil {
			Close(sockets)
			return nil, err
		}
		_ = s.udp.SetReadBuffer(receiveBuffer) // a smaller one still works
		// A system that cannot tell which address was asked answers from the one that it prefers.
		if s.is4 {
			conn := ipv4.NewPacketConn(s.udp)
			s.batch, _ = conn, conn.SetControlMessage(ipv4.FlagDst, !addr.IsValid())
		} else {
			conn := ipv6.NewPacketConn(s.udp)
			s.batch, _ = conn, conn.SetControlMessage(ipv6.FlagDst, !addr.IsValid())
		}
		sockets = append(sockets, s)
	}
	return sockets, nil
}

// Close closes sockets.
func Close(sockets []*Socket) {
	for _, s := range sockets {
		s.udp.Close()
	}
}

// Serve answers until the socket is closed or ctx ends. The secret makes the connection ids.
func (s *Socket) Serve(ctx context.Context, t *tracker.Tracker, secret [32]byte) {
	defer context.AfterFunc(ctx, func() { s.udp.Close() })()
	h := newHandler(t, secret)
	in := make([]ipv4.Message, batchSize)
	out := make([]ipv4.Message, batchSize)
	for i := range in {
		in[i] = ipv4.Message{Buffers: [][]byte{make([]byte, maxRequest)}, OOB: ipv6.NewControlMessage(ipv6.FlagDst)}
		out[i].Buffers = make([][]byte, 1)
	}
	var asked []byte // the control message that local and source follow from
	local := s.bound
	source := []byte(nil)
	for {
		n, err := s.read(in)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		now := time.Now()
		replies := out[:0]
		for _, m := range in[:max(0, n)] {
			if control := m.OOB[:m.NN]; string(control) != string(asked) {
				asked = append(asked[:0], control...)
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

// sourceFor returns the address that was asked, and the control message that makes a reply
// leave from it. A client or its NAT would drop one from any other.
func (s *Socket) sourceFor(control []byte) (netip.Addr, []byte) {
	var to net.IP
	var source []byte
	if c4, c6 := new(ipv4.ControlMessage), new(ipv6.ControlMessage); s.is4 && c4.Parse(control) == nil {
		to, source = c4.Dst, (&ipv4.ControlMessage{Src: c4.Dst}).Marshal()
	} else if !s.is4 && c6.Parse(control) == nil {
		to, source = c6.Dst, (&ipv6.ControlMessage{Src: c6.Dst}).Marshal()
	}
	addr, _ := netip.AddrFromSlice(to)
	return addr.Unmap(), source
}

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

// write skips a reply that cannot be sent, as one to a forged address cannot.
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
