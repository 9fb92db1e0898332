package multicast

import (
	"encoding/binary"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// blockingSocket is a socket that has been taken out of the Go runtime's poller. The kernel notifies a poller of every
// datagram that has left, even if nothing waits to write, and so would wake a thread for each.
//
// It embeds the original connection, which is closed, only because golang.org/x/net recognises a UDP socket by its
// methods. That library makes all its calls through SyscallConn.
type blockingSocket struct {
	*net.UDPConn
	file *os.File
}

// makeBlocking closes udp, and returns the same socket under a descriptor that the poller has not seen.
func makeBlocking(udp *net.UDPConn) (net.PacketConn, error) {
	defer udp.Close()
	var kept int
	err := control(udp, func(fd int) (err error) {
		if err := unix.SetNonblock(fd, false); err != nil {
			return err
		}
		kept, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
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
	err := control(conn, func(fd int) error {
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		return err
	})
	return err == nil
}

// segmentSizeControl returns the control message that asks the kernel to cut a message into datagrams of the given
// size. It reuses buffer if that is large enough.
func segmentSizeControl(buffer []byte, size int) []byte {
	buffer = append(buffer[:0], make([]byte, unix.CmsgSpace(2))...)
	header := (*unix.Cmsghdr)(unsafe.Pointer(&buffer[0]))
	header.Level = unix.SOL_UDP
	header.Type = unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(buffer[unix.CmsgLen(0):], uint16(size))
	return buffer
}
