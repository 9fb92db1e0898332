package multicast

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batching says that the system has sendmmsg and recvmmsg.
const batching = true

// bindGroup binds a socket to the group's own address, which the standard
// library will not do, so that the kernel keeps out all else on the port. A
// narrow socket hears only the interfaces where it has joined itself.
func bindGroup(group netip.AddrPort, narrow bool) (*net.UDPConn, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer file.Close()
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if narrow {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0))
	}
	err = errors.Join(err, unix.Bind(fd, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}))
	if err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func control(conn *net.UDPConn, do func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = do(int(fd)) })
	return errors.Join(err, failure)
}

// forbidFragments makes a datagram that exceeds the MTU an error. Fragments
// would multiply the loss unseen.
func forbidFragments(conn *net.UDPConn) error {
	return control(conn, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	})
}

// growBuffer asks for WantedBuffer; Status tells what came of it. A privileged
// process may exceed net.core.rmem_max.
func growBuffer(conn *net.UDPConn) {
	err := control(conn, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, WantedBuffer)
	})
	if err != nil {
		_ = conn.SetReadBuffer(WantedBuffer)
	}
}

// socketMemory returns zeros for a socket that is closed.
func socketMemory(conn *net.UDPConn) (buffer int, drops uint64) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = control(conn, func(fd int) error {
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		return nil
	})
	// The kernel doubles what it grants, for its own bookkeeping.
	return int(info[unix.SK_MEMINFO_RCVBUF] / 2), uint64(info[unix.SK_MEMINFO_DROPS])
}

// truncated is false here, where a datagram that is too long is cut silently.
func truncated(error) bool { return false }
