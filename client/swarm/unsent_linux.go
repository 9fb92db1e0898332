package swarm

import (
	"net"

	"golang.org/x/sys/unix"
)

// maxUnsent is how many bytes may wait in a socket without having been sent.
const maxUnsent = 32 << 10

// limitUnsent keeps blocks in our queue, where a cancel still reaches them and
// our own messages overtake them, rather than deep in the socket's buffer. The
// connection works without it, so failures are ignored.
func limitUnsent(c net.Conn) {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
		})
	}
}
