package multicast

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
)

// joiner is a socket that can hold memberships.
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

	mu     sync.Mutex
	joined []joining
	extra  []joiner
}

type joining struct {
	conn joiner
	ifi  net.Interface
}

// Rejoin leaves first, since only a fresh join makes the host send the IGMP
// report that a switch has forgotten.
func (m *membership) Rejoin() error {
	m.leaveAll()
	interfaces, err := listenable(m.iface)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, ifi := range interfaces {
		if failure := m.add(ifi); failure != nil {
			err = fmt.Errorf("joining %s on %s: %w", m.group.Addr(), ifi.Name, failure)
		}
	}
	if len(m.joined) > 0 {
		return nil
	}
	return err
}

// update joins the group on the interfaces that have come, and leaves it on those that have gone.
// It leaves the others alone, so that none of their datagrams is lost.
func (m *membership) update() {
	interfaces, err := listenable(m.iface)
	if err != nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.joined = slices.DeleteFunc(m.joined, func(j joining) bool {
		gone := !slices.ContainsFunc(interfaces, j.isOn)
		if gone {
			_ = j.conn.leave(j.ifi) // this frees the membership, even where it fails
		}
		return gone
	})
	for _, ifi := range interfaces {
		if !slices.ContainsFunc(m.joined, func(j joining) bool { return j.isOn(ifi) }) {
			_ = m.add(ifi) // the next update tries again
		}
	}
}

func (j joining) isOn(ifi net.Interface) bool { return j.ifi.Index == ifi.Index }

// add opens another socket when one is full. Linux allows each 20 IPv4 memberships,
// and delivers the group to the reading socket whichever one joined.
func (m *membership) add(ifi net.Interface) error {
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
		m.joined = append(m.joined, joining{conn, ifi})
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

func (m *membership) names() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for _, j := range m.joined {
		names = append(names, j.ifi.Name)
	}
	return names
}
