package swarm

import (
	"errors"
	"time"
)

// stallTime is how long one of the library's hashers waits for a disk. All of a node's torrents share
// as many hashers as there are processors, so one torrent on a stalled disk could hold them all.
const stallTime = time.Second

var errStalled = errors.New("the disk has stalled")

// unlessStalled runs a hasher's call to the store, but returns errStalled rather than wait for a stalled
// disk. The library then gives the piece up and blames no peer. It is checked once the disk answers again.
func (p storedPiece) unlessStalled(call func() error) error {
	s := p.swarm
	if s.stalledCalls.Load() > 0 {
		s.node.spawn(p.verifyLate)
		return errStalled
	}
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = call()
	}()
	select {
	case <-done:
		return err
	case <-time.After(stallTime):
	}
	s.stalledCalls.Add(1)
	s.node.spawn(func() {
		<-done
		s.stalledCalls.Add(-1)
		p.verifyLate()
	})
	return errStalled
}

// verifyLate checks a piece that the library has given up, and tells it the result.
func (p storedPiece) verifyLate() {
	if p.verify() == nil {
		p.correctLibrary()
	}
}
