package multicast

import (
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// readSlots is the most messages that one system call receives.
	readSlots = 32
	// slotSize has room for the largest message that the kernel can make by joining datagrams. Only the pages that it
	// writes to use memory. The size is not a power of two, so that the starts of the slots do not compete for the same
	// cache lines.
	slotSize = 64<<10 + 1536
	// controlSize has room for the control messages that come with one message.
	controlSize = 96
)

// inbox holds the messages that one call of recvmmsg has returned. With UDP_GRO, the kernel may join many datagrams of
// one size into a message.
type inbox struct {
	slots    []byte
	vectors  [readSlots]unix.Iovec
	controls [readSlots][controlSize]byte
	headers  [readSlots]struct {
		unix.Msghdr
		length uint32
	}
	count int // how many messages there are
	next  int // the index of the first message that has not been opened

	// onlyInterface is the index of the interface that IPv6 datagrams must arrive on. It is checked only where the
	// socket has asked the kernel to report each datagram's interface.
	onlyInterface atomic.Uint32

	rest    []byte // the unread part of the open message
	segment int    // the size of the datagrams in the open message
	drops   uint32 // the kernel's count of dropped datagrams, when it queued the open message
	spilled bool   // drops has grown, and no batch has reported that yet
}

// fill receives the messages that are waiting in the socket. If there are none and wait is set, it blocks until one
// arrives.
func (in *inbox) fill(fd int, wait bool) error {
	if in.slots == nil {
		in.slots = make([]byte, readSlots*slotSize)
	}
	for i := range in.headers {
		in.vectors[i].Base = &in.slots[i*slotSize]
		in.vectors[i].SetLen(slotSize)
		h := &in.headers[i]
		h.Iov = &in.vectors[i]
		h.Control = &in.controls[i][0]
		h.SetIovlen(1)
		h.SetControllen(controlSize)
	}

	// This call cannot block, so it is raw. Otherwise Go's scheduler would wake other threads to stand in for this one.
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG,
		uintptr(fd), uintptr(unsafe.Pointer(&in.headers)), readSlots, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN && wait {
		n, _, errno = unix.Syscall6(unix.SYS_RECVMMSG,
			uintptr(fd), uintptr(unsafe.Pointer(&in.headers)), readSlots, unix.MSG_WAITFORONE, 0, 0)
	}
	if errno != 0 {
		return errno
	}
	in.next = 0
	in.count = int(n)
	return nil
}

// openNext opens the next message, and applies the control messages that came with it.
func (in *inbox) openNext() {
	h := &in.headers[in.next]
	in.rest = in.slots[in.next*slotSize:][:h.length]
	in.segment = int(h.length)

	controls := in.controls[in.next][:h.Controllen]
	for len(controls) > 0 {
		control, data, rest, err := unix.ParseOneSocketControlMessage(controls)
		if err != nil || len(data) < 4 {
			break
		}
		controls = rest

		value := binary.NativeEndian.Uint32(data)
		switch {
		case control.Level == unix.SOL_UDP && control.Type == unix.UDP_GRO && value > 0:
			in.segment = int(value)
		case control.Level == unix.SOL_SOCKET && control.Type == unix.SO_RXQ_OVFL:
			in.spilled = in.spilled || value != in.drops
			in.drops = value
		case control.Level == unix.IPPROTO_IPV6 && control.Type == unix.IPV6_PKTINFO:
			arrivedOn := binary.NativeEndian.Uint32(data[net.IPv6len:])
			if arrivedOn != in.onlyInterface.Load() {
				in.rest = nil
			}
		}
	}
	in.next++
}

// moveTo moves datagrams to a batch, and reports whether the batch must end here. It must when it has no more room, or
// when an overflow comes next, since Batch.Spilled can only mark the start of a batch.
func (in *inbox) moveTo(b *Batch) (full bool) {
	for len(in.rest) > 0 || in.next < in.count {
		if len(in.rest) == 0 {
			in.openNext()
			continue
		}
		if in.spilled && b.Len() > 0 {
			return true
		}
		b.Spilled = b.Spilled || in.spilled
		in.spilled = false

		n := min(in.segment, len(in.rest))
		if !b.add(in.rest[:n]) {
			return true
		}
		in.rest = in.rest[n:]
	}
	return false
}

func (s *batchedSocket) Receive(b *Batch) error {
	b.reset()
	for {
		if full := s.inbox.moveTo(b); full {
			return nil
		}
		// If the last call filled every slot, more messages are probably waiting. Otherwise the socket is empty.
		if b.Len() > 0 && s.inbox.count < readSlots {
			b.Drained = true
			return nil
		}

		// Block only while there is nothing to return.
		err := control(s.file, func(fd int) error { return s.inbox.fill(fd, b.Len() == 0) })
		switch {
		case s.closed.Load():
			return net.ErrClosed
		case errors.Is(err, unix.EAGAIN):
			s.inbox.count = 0
		case err != nil && !errors.Is(err, unix.EINTR):
			return err
		}
	}
}
