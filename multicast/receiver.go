package multicast

import (
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
)

// Listen joins a group on the named interface, or with no name on every
// interface that can carry multicast. It receives only that group's datagrams,
// and any number of programs may listen at once.
func Listen(iface string, group netip.AddrPort) (Receiver, error) {
	return listen(iface, group, batching)
}

func listen(iface string, group netip.AddrPort, batch bool) (Receiver, error) {
	r := &receiver{group: group.Addr().AsSlice()}
	var err error
	if batch {
		r.udp, err = bindGroup(group, iface != "")
		r.messages = newMessages(nil)
	} else {
		r.udp, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(group))
	}
	if err != nil {
		return nil, fmt.Errorf("listening to %s: %w", group, err)
	}
	r.conn = ipv4.NewPacketConn(r.udp)
	if !batch {
		// The standard library binds the wildcard address, which lets in other
		// groups on the port. Windows lacks this option, and keeps them apart itself.
		_ = r.conn.SetControlMessage(ipv4.FlagDst, true)
	}
	growBuffer(r.udp)
	r.membership = &membership{conn: r.conn, iface: iface, group: &net.UDPAddr{IP: r.group}}
	if err := r.Rejoin(); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

type receiver struct {
	*membership
	udp      *net.UDPConn
	conn     *ipv4.PacketConn
	group    net.IP
	messages []ipv4.Message // nil where the system has no batches
}

func (r *receiver) Receive(buffers [][]byte) (int, error) {
	if r.messages == nil {
		return r.receiveOne(buffers)
	}
	batch := r.messages[:min(len(buffers), BatchSize)]
	for i := range batch {
		batch[i].Buffers[0] = buffers[i][:cap(buffers[i])]
	}
	n, err := r.conn.ReadBatch(batch, 0)
	if err != nil {
		return 0, err
	}
	for i := range n {
		buffers[i] = buffers[i][:batch[i].N]
	}
	return n, nil
}

func (r *receiver) receiveOne(buffers [][]byte) (int, error) {
	for {
		n, control, _, err := r.conn.ReadFrom(buffers[0][:cap(buffers[0])])
		if err != nil && !truncated(err) {
			return 0, err
		}
		if control == nil || control.Dst.Equal(r.group) {
			buffers[0] = buffers[0][:n]
			return 1, nil
		}
	}
}

func (r *receiver) Status() Status {
	buffer, drops := socketMemory(r.udp)
	return Status{Interfaces: r.names(), Buffer: buffer, Drops: drops}
}

func (r *receiver) Close() error {
	r.leaveAll()
	return r.udp.Close()
}
