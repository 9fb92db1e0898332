package multicast

import (
	"encoding/binary"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// blockingSocket is a socket that has been taken out of the runtime's poller. The kernel tells a poller of
// every datagram that has left, whether or not anything waits to write, and so would wake a thread for each.
//
// It keeps the closed original, for the methods by which golang.org/x/net knows a UDP socket. That
// library makes all its calls through SyscallConn.
type blockingSocket struct {
	*net.UDPConn
	file *os.File
}

// forBatches closes udp, and returns the same socket under a descriptor that the poller has not seen.
func forBatches(udp *net.UDPConn) (net.PacketConn, error) {
	defer udp.Close()
	var kept int
	err := control(udp, func(fd int) (err error) {
		err = unix.SetNonblock(fd, false)
		if err == nil {
			kept, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return blockingSocket{udp, os.NewFile(uintptr(kept), udp.LocalAddr().String())}, nil
}

func (s blockingSocket) SyscallConn() (syscall.RawConn, error) { return s.file.SyscallConn() }

func (s blockingSocket) Close() error { return closeBlocking(s.file) }

// canSegment reports whether the kernel can cut one message into datagrams. One that
// cannot would ignore the request, and send them as a single datagram.
func canSegment(conn *net.UDPConn) bool {
	return control(conn, func(fd int) error {
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		return err
	}) == nil
}

// segmentation returns the control message that asks for datagrams of a size, in the given buffer if that is
// large enough.
func segmentation(buffer []byte, size int) []byte {
	buffer = append(buffer[:0], make([]byte, unix.CmsgSpace(2))...)
	header := (*unix.Cmsghdr)(unsafe.Pointer(&buffer[0]))
	header.Level = unix.SOL_UDP
	header.Type = unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(buffer[unix.CmsgLen(0):], uint16(size))
	return buffer
}
