// Package multicast is the channel: UDP multicast sockets that move datagrams
// in batches, and an in-memory twin with loss and delay. It imports only leaves.
package multicast

// BatchSize is the most datagrams that one system call sends.
const BatchSize = 64

// Sender puts datagrams on a channel.
type Sender interface {
	// Send sends the datagrams in order, and returns how many went before an error.
	Send(datagrams [][]byte) (int, error)
	Close() error
}

// Receiver takes datagrams from a channel.
type Receiver interface {
	// Receive waits for at least one datagram, and replaces the batch's content.
	// After Close it returns net.ErrClosed. Only one goroutine may call it.
	Receive(*Batch) error
	// Rejoin joins the group anew, on the interfaces that are there now.
	Rejoin() error
	// Status describes the socket.
	Status() Status
	Close() error
}

// Status is what a receiver knows of its socket.
type Status struct {
	Interfaces []string // where the group is joined
	Buffer     int      // bytes of receive buffer that the kernel granted; 0 if unknown
	Fill       float64  // the share of it that is in use
	Drops      uint64   // datagrams that the kernel dropped for want of room
}

const (
	// WantedBuffer is the receive buffer that a receiver asks for, in bytes. It rides out a tenth
	// of a second at 2 Gbit/s. The kernel takes memory only for what waits there.
	WantedBuffer = 16 << 20
	// AmpleBuffer is enough for a transponder.
	AmpleBuffer = 4 << 20
)
