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

// batchedSocket reads with recvmmsg. It is a blocking socket, kept out of the
// runtime's poller, which would wake the process for every datagram even while
// the reader is away letting a batch build up.
type batchedSocket struct {
	file   *os.File
	group  Group
	closed atomic.Bool
	narrow bool
	inbox  inbox
}

// openBatched binds the group's own address, which the standard library will
// not do, so that the kernel keeps out all else on the port. A narrow socket
// hears only the interfaces where it has joined itself.
func openBatched(group Group, narrow bool) (socket, error) {
	onlyJoined := narrow
	family := unix.AF_INET6
	address := unix.Sockaddr(&unix.SockaddrInet6{Addr: group.Addr().As16(), Port: int(group.Port())})
	if group.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}
	} else if group.Addr().IsLinkLocalMulticast() || group.Addr().IsInterfaceLocalMulticast() {
		address, onlyJoined = &unix.SockaddrInet6{Port: int(group.Port())}, true // such a group could be bound on one interface only
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	s := &batchedSocket{group: group, narrow: narrow, file: os.NewFile(uintptr(fd), group.String())}
	// Both are only aids, and an old kernel lacks the first.
	_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	// A privileged process may exceed net.core.rmem_max.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, WantedBuffer) != nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, WantedBuffer)
	}
	if onlyJoined {
		err = errors.Join(err, hearOnlyJoined(s.file, group))
	}
	if narrow && family == unix.AF_INET6 { // there the kernel compares the group, but not the interface
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1))
	}
	err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.Bind(fd, address))
	if err != nil {
		s.file.Close()
		return nil, err
	}
	return s, nil
}

func (s *batchedSocket) join(ifi net.Interface) error {
	if s.narrow {
		s.inbox.only.Store(uint32(ifi.Index))
	}
	if s.group.Source.IsValid() {
		return s.membership(unix.MCAST_JOIN_SOURCE_GROUP, ifi, s.group.Addr(), s.group.Source)
	}
	return s.membership(unix.MCAST_JOIN_GROUP, ifi, s.group.Addr())
}

// leave names no source. That would fail for an interface that is gone, and the socket would keep the membership.
func (s *batchedSocket) leave(ifi net.Interface) error {
	return s.membership(unix.MCAST_LEAVE_GROUP, ifi, s.group.Addr())
}

// membership passes a group_req of RFC 3678, or a group_source_req.
func (s *batchedSocket) membership(option int, ifi net.Interface, addrs ...netip.Addr) error {
	request := make([]byte, unix.SizeofPtr) // the addresses are aligned as pointers are
	binary.NativeEndian.PutUint32(request, uint32(ifi.Index))
	for _, addr := range addrs {
		request = appendSockaddr(request, addr)
	}
	return control(s.file, func(fd int) error { return unix.SetsockoptString(fd, level(s.group), option, string(request)) })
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

// memory returns zeros for a socket that is closed.
func (s *batchedSocket) memory() Status {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = control(s.file, func(fd int) error {
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		return nil
	})
	// The kernel doubles what it grants, for its own bookkeeping.
	room := info[unix.SK_MEMINFO_RCVBUF]
	used := info[unix.SK_MEMINFO_RMEM_ALLOC]
	return Status{Buffer: int(room / 2), Fill: min(1, float64(used)/float64(max(1, room))), Drops: uint64(info[unix.SK_MEMINFO_DROPS])}
}

func (s *batchedSocket) Close() error {
	s.closed.Store(true)
	return closeBlocking(s.file)
}

func closeBlocking(socket *os.File) error {
	// This wakes a blocked reader or writer, though it reports that the socket is not connected.
	_ = control(socket, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RDWR) })
	return socket.Close()
}

func control(conn syscall.Conn, do func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = do(int(fd)) })
	return errors.Join(err, failure)
}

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

// hearOnlyJoined keeps out what only other sockets have joined.
func hearOnlyJoined(conn syscall.Conn, group Group) error {
	return setOption(conn, group, unix.IP_MULTICAST_ALL, unix.IPV6_MULTICAST_ALL, 0)
}

// forbidFragments makes a datagram that exceeds the interface's MTU an error. Fragments
// would multiply the loss unseen.
func forbidFragments(conn *net.UDPConn, group Group) error {
	return setOption(conn, group, unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
}
