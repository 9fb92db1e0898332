// Package multicast carries datagrams from one sender to many receivers. Dial and Listen open UDP multicast sockets,
// which move datagrams in batches. Memory is the same channel without sockets, with simulated loss and delay.
//
// Start with the Sender and Receiver interfaces. Package wire defines what is in the datagrams. On Linux, read_linux.go
// and write_linux.go do the batching. Other systems use portable.go.
package multicast

// BatchSize is the most datagrams that one system call sends.
const BatchSize = 64

// Sender puts datagrams on a channel.
type Sender interface {
	// Send sends the datagrams in order. If it fails, it also returns how many were sent before the error.
	Send(datagrams [][]byte) (int, error)
	Close() error
}

// Receiver takes datagrams from a channel.
type Receiver interface {
	// Receive waits for at least one datagram, and replaces the batch's content.
	// After Close it returns net.ErrClosed. Only one goroutine may call it.
	Receive(*Batch) error
	// Rejoin leaves the group and joins it again, on the interfaces that exist now.
	Rejoin() error
	// Status describes the socket.
	Status() Status
	Close() error
}

// Status is what a receiver knows of its socket.
type Status struct {
	Interfaces []string // where the group is joined
	Buffer     int      // bytes of receive buffer that the kernel granted; 0 if unknown
	Fill       float64  // the share of that buffer that is in use, from 0 to 1
	Drops      uint64   // datagrams that the kernel dropped because the buffer was full
}

const (
	// WantedBuffer is the receive buffer that a receiver asks for, in bytes. It lasts through a stall of about a tenth
	// of a second at 2 Gbit/s. The kernel uses memory only for the datagrams that wait there.
	WantedBuffer = 16 << 20
	// AmpleBuffer is a receive buffer, in bytes, that is large enough for the rate of a satellite transponder.
	AmpleBuffer = 4 << 20
)
