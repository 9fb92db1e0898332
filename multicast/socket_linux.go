package multicast

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batching says that the system has sendmmsg and recvmmsg.
const batching = true

// batchedSocket reads with recvmmsg. It is a blocking socket, kept out of the Go runtime's poller. The poller would
// wake the process for every datagram, even while the reader pauses to let a batch build up.
type batchedSocket struct {
	file         *os.File
	group        Group
	closed       atomic.Bool
	oneInterface bool
	inbox        inbox
}

// openBatched opens a reading socket. With oneInterface, it hears only the interfaces where it has joined itself.
func openBatched(group Group, oneInterface bool) (socket, error) {
	family := unix.AF_INET6
	if group.Addr().Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}

	s := &batchedSocket{group: group, oneInterface: oneInterface, file: os.NewFile(uintptr(fd), group.String())}
	if err := s.configure(fd); err != nil {
		s.file.Close()
		return nil, err
	}
	return s, nil
}

// configure sets the options of the socket, whose descriptor is fd, and binds it.
func (s *batchedSocket) configure(fd int) error {
	// The socket works without these two, and an old kernel lacks the first.
	_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	if err := growReceiveBuffer(fd); err != nil {
		return err
	}

	address, wildcard := bindAddress(s.group)
	if s.oneInterface || wildcard {
		if err := hearOnlyJoined(s.file, s.group); err != nil {
			return err
		}
	}
	if s.oneInterface && !s.group.Addr().Is4() {
		// In IPv6 the kernel filters by group but not by interface, so the inbox must check each datagram's.
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1); err != nil {
			return err
		}
	}

	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
		return err
	}
	return unix.Bind(fd, address)
}

// growReceiveBuffer asks for WantedBuffer. Only a privileged process may get more than net.core.rmem_max.
func growReceiveBuffer(fd int) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, WantedBuffer); err == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, WantedBuffer)
}

// bindAddress returns the address to bind. Where possible it is the group's own, which the standard library will not
// bind, so that the kernel keeps out all other traffic to the port.
func bindAddress(group Group) (address unix.Sockaddr, wildcard bool) {
	addr := group.Addr()
	port := int(group.Port())
	switch {
	case addr.Is4():
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}, false
	case addr.IsLinkLocalMulticast() || addr.IsInterfaceLocalMulticast():
		// Binding such a group would tie the socket to one interface.
		return &unix.SockaddrInet6{Port: port}, true
	default:
		return &unix.SockaddrInet6{Addr: addr.As16(), Port: port}, false
	}
}

func (s *batchedSocket) join(ifi net.Interface) error {
	if s.oneInterface {
		s.inbox.onlyInterface.Store(uint32(ifi.Index))
	}
	if s.group.Source.IsValid() {
		return s.changeMembership(unix.MCAST_JOIN_SOURCE_GROUP, ifi, s.group.Addr(), s.group.Source)
	}
	return s.changeMembership(unix.MCAST_JOIN_GROUP, ifi, s.group.Addr())
}

// leave leaves the group without naming its source. Naming it would fail for an interface that is gone, and the socket
// would keep the membership.
func (s *batchedSocket) leave(ifi net.Interface) error {
	return s.changeMembership(unix.MCAST_LEAVE_GROUP, ifi, s.group.Addr())
}

// changeMembership sets a socket option whose value is a group_req or a group_source_req of RFC 3678.
func (s *batchedSocket) changeMembership(option int, ifi net.Interface, addrs ...netip.Addr) error {
	// The interface's index is padded, because the addresses after it are aligned as pointers are.
	request := make([]byte, unix.SizeofPtr)
	binary.NativeEndian.PutUint32(request, uint32(ifi.Index))
	for _, addr := range addrs {
		request = appendSockaddr(request, addr)
	}
	return control(s.file, func(fd int) error {
		return unix.SetsockoptString(fd, level(s.group), option, string(request))
	})
}

// appendSockaddr appends a sockaddr_storage.
func appendSockaddr(b []byte, addr netip.Addr) []byte {
	var storage [128]byte
	family := unix.AF_INET6
	at := unsafe.Offsetof(unix.RawSockaddrInet6{}.Addr)
	if addr.Is4() {
		family = unix.AF_INET
		at = unsafe.Offsetof(unix.RawSockaddrInet4{}.Addr)
	}
	binary.NativeEndian.PutUint16(storage[:], uint16(family))
	copy(storage[at:], addr.AsSlice())
	return append(b, storage[:]...)
}

// bufferStatus returns zeros for a socket that is closed.
func (s *batchedSocket) bufferStatus() Status {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = control(s.file, func(fd int) error {
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		return nil
	})

	room := info[unix.SK_MEMINFO_RCVBUF]
	used := info[unix.SK_MEMINFO_RMEM_ALLOC]
	return Status{
		Buffer: int(room / 2), // the kernel doubles what it grants, for its own bookkeeping
		Fill:   min(1, float64(used)/float64(max(1, room))),
		Drops:  uint64(info[unix.SK_MEMINFO_DROPS]),
	}
}

func (s *batchedSocket) Close() error {
	s.closed.Store(true)
	return closeBlocking(s.file)
}

// closeBlocking closes a blocking socket, and wakes any goroutine that is blocked on it.
func closeBlocking(socket *os.File) error {
	// Shutdown does the waking, even though it returns an error for a socket that is not connected.
	_ = control(socket, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RDWR) })
	return socket.Close()
}

// control calls do with the socket's descriptor, which stays open until do returns.
func control(conn syscall.Conn, do func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = do(int(fd)) })
	return errors.Join(err, failure)
}

// level returns the level of socket options for the group's IP version.
func level(group Group) int {
	if group.Addr().Is4() {
		return unix.IPPROTO_IP
	}
	return unix.IPPROTO_IPV6
}

// setOption sets the IPv4 or the IPv6 form of an option, as suits the group.
func setOption(conn syscall.Conn, group Group, v4, v6, value int) error {
	option := v6
	if group.Addr().Is4() {
		option = v4
	}
	return control(conn, func(fd int) error { return unix.SetsockoptInt(fd, level(group), option, value) })
}

// hearOnlyJoined stops the socket from receiving groups that only other sockets of this host have joined.
func hearOnlyJoined(conn syscall.Conn, group Group) error {
	return setOption(conn, group, unix.IP_MULTICAST_ALL, unix.IPV6_MULTICAST_ALL, 0)
}

// forbidFragments makes it an error to send a datagram that exceeds the interface's MTU. Fragments would silently
// multiply the loss, since losing one loses the whole datagram.
func forbidFragments(conn *net.UDPConn, group Group) error {
	return setOption(conn, group, unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
}
