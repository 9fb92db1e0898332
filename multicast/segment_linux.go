package multicast

import (
	"encoding/binary"
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

// canSegment reports whether the kernel can cut one message into datagrams. One that
// cannot would ignore the request, and send them as a single datagram.
func canSegment(conn *net.UDPConn) bool {
	return control(conn, func(fd int) error {
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		return err
	}) == nil
}

// segmentation returns the control message that asks for datagrams of a size, in the given buffer if that is large enough.
func segmentation(buffer []byte, size int) []byte {
	buffer = append(buffer[:0], make([]byte, unix.CmsgSpace(2))...)
	header := (*unix.Cmsghdr)(unsafe.Pointer(&buffer[0]))
	header.Level, header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(buffer[unix.CmsgLen(0):], uint16(size))
	return buffer
}
