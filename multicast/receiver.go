package multicast

import (
	"fmt"
)

// Listen joins a group on the named interface, or with no name on every
// interface that can carry multicast. It receives only that group's datagrams,
// and any number of programs may listen at once.
func Listen(iface string, group Group) (Receiver, error) {
	return listen(iface, group, batching)
}

// socket is the reading end of a receiver.
type socket interface {
	joiner
	Receive(*Batch) error
	// bufferStatus returns what is known of the receive buffer.
	bufferStatus() Status
}

// listen is Listen with a choice between the batched socket and the portable one, so that tests can run both.
func listen(iface string, group Group, batch bool) (Receiver, error) {
	r, err := openReceiver(iface, group, batch)
	if err != nil {
		return nil, err
	}
	if err := r.Rejoin(); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// openReceiver returns a receiver that has not joined the group yet.
func openReceiver(iface string, group Group, batch bool) (receiver, error) {
	open := openPortable
	if batch {
		open = openBatched
	}
	s, err := open(group, iface != "")
	if err != nil {
		return receiver{}, fmt.Errorf("listening to %s: %w", group, err)
	}
	return receiver{s, &membership{conn: s, iface: iface, group: group}}, nil
}

// receiver is a reading socket together with its memberships.
type receiver struct {
	socket
	*membership
}

func (r receiver) Status() Status {
	status := r.bufferStatus()
	status.Interfaces = r.names()
	return status
}

func (r receiver) Close() error {
	r.leaveAll()
	return r.socket.Close()
}
