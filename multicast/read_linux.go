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
	readSlots = 32
	// A slot holds all that the kernel may join into one message, but only the pages that it writes to
	// take memory. The odd size keeps the slots' starts from competing for the same lines of the cache.
	slotSize    = 64<<10 + 1536
	controlSize = 96
)

// inbox is the messages of one recvmmsg. With UDP_GRO each may be many datagrams of one size.
type inbox struct {
	slots    []byte
	vectors  [readSlots]unix.Iovec
	controls [readSlots][controlSize]byte
	headers  [readSlots]struct {
		unix.Msghdr
		length uint32
	}
	next, count int // messages that have been opened, and that there are

	only atomic.Uint32 // the interface that IPv6 datagrams must come by, if the kernel says which they did

	rest    []byte // of the open one
	segment int
	drops   uint32 // the kernel's count, when that was queued
	spilled bool   // it has grown, and no batch has said so
}

// fill takes the messages that are there, or if told to waits for the first.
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
	// The scheduler is not told of a call that cannot block, or it would wake threads to stand in for this one.
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&in.headers)), readSlots, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN && wait {
		n, _, errno = unix.Syscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&in.headers)), readSlots, unix.MSG_WAITFORONE, 0, 0)
	}
	if errno != 0 {
		return errno
	}
	in.next = 0
	in.count = int(n)
	return nil
}

// open turns to the next message.
func (in *inbox) open() {
	h := &in.headers[in.next]
	in.rest = in.slots[in.next*slotSize:][:h.length]
	in.segment = int(h.length)
	for controls := in.controls[in.next][:h.Controllen]; len(controls) > 0; {
		control, data, rest, err := unix.ParseOneSocketControlMessage(controls)
		controls = rest
		if err != nil || len(data) < 4 {
			break
		}
		switch value := binary.NativeEndian.Uint32(data); {
		case control.Level == unix.SOL_UDP && control.Type == unix.UDP_GRO && value > 0:
			in.segment = int(value)
		case control.Level == unix.SOL_SOCKET && control.Type == unix.SO_RXQ_OVFL:
			in.spilled = in.spilled || value != in.drops
			in.drops = value
		case control.Level == unix.IPPROTO_IPV6 && control.Type == unix.IPV6_PKTINFO && binary.NativeEndian.Uint32(data[net.IPv6len:]) != in.only.Load():
			in.rest = nil
		}
	}
	in.next++
}

// empty moves datagrams to a batch, and reports whether that can take no more.
func (in *inbox) empty(b *Batch) (full bool) {
	for len(in.rest) > 0 || in.next < in.count {
		if len(in.rest) == 0 {
			in.open()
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
	for b.reset(); !s.inbox.empty(b); {
		// A call that filled every slot has probably left more behind, but only the first may wait for it.
		if b.Len() > 0 && s.inbox.count < readSlots {
			b.Drained = true
			return nil
		}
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
	return nil
}
