package multicast

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
)

// joiner is a socket that can join and leave a group.
type joiner interface {
	join(net.Interface) error
	leave(net.Interface) error
	Close() error
}

// membership keeps a group joined on a host's interfaces.
type membership struct {
	conn  joiner
	iface string
	group Group

	// mu is held while groups are joined and left. Those calls only change the kernel's tables, and do not wait for the
	// network.
	mu     sync.Mutex
	joined []joinedInterface
	extra  []joiner // sockets that only hold the memberships for which conn has no room
}

// joinedInterface is an interface where the group is joined, and the socket that joined it.
type joinedInterface struct {
	conn joiner
	ifi  net.Interface
}

// Rejoin leaves the group and joins it again. Only a fresh join makes the host send an IGMP report, which a switch that
// has forgotten the membership needs. It succeeds if the group is joined on any interface.
func (m *membership) Rejoin() error {
	m.leaveAll()
	interfaces, err := interfacesToJoin(m.iface)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, ifi := range interfaces {
		if failure := m.joinLocked(ifi); failure != nil {
			err = fmt.Errorf("joining %s on %s: %w", m.group.Addr(), ifi.Name, failure)
		}
	}
	if len(m.joined) > 0 {
		return nil
	}
	return err
}

// update joins the group on new interfaces, and leaves it on those that are gone. It does not touch the others, so that
// none of their datagrams is lost.
func (m *membership) update() {
	interfaces, err := interfacesToJoin(m.iface)
	if err != nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.joined = slices.DeleteFunc(m.joined, func(j joinedInterface) bool {
		gone := !slices.ContainsFunc(interfaces, j.isOn)
		if gone {
			_ = j.conn.leave(j.ifi) // this frees the membership, even where it fails
		}
		return gone
	})
	for _, ifi := range interfaces {
		if !slices.ContainsFunc(m.joined, func(j joinedInterface) bool { return j.isOn(ifi) }) {
			_ = m.joinLocked(ifi) // the next update tries again
		}
	}
}

func (j joinedInterface) isOn(ifi net.Interface) bool { return j.ifi.Index == ifi.Index }

// joinLocked joins the group on one interface. Linux allows a socket 20 IPv4 memberships, so it opens another socket
// when the last is full. The reading socket gets the group's datagrams whichever socket joined.
func (m *membership) joinLocked(ifi net.Interface) error {
	conn := m.conn
	if n := len(m.extra); n > 0 {
		conn = m.extra[n-1]
	}
	err := conn.join(ifi)
	if errors.Is(err, syscall.ENOBUFS) {
		udp, failure := net.ListenUDP(m.group.network(), nil)
		if failure != nil {
			return failure
		}
		conn = newJoiner(udp, m.group)
		m.extra = append(m.extra, conn)
		err = conn.join(ifi)
	}
	if err == nil {
		m.joined = append(m.joined, joinedInterface{conn, ifi})
	}
	return err
}

func (m *membership) leaveAll() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, j := range m.joined {
		_ = j.conn.leave(j.ifi) // the interface may be gone
	}
	for _, conn := range m.extra {
		conn.Close()
	}
	m.joined = nil
	m.extra = nil
}

// names returns the names of the interfaces where the group is joined.
func (m *membership) names() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for _, j := range m.joined {
		names = append(names, j.ifi.Name)
	}
	return names
}
