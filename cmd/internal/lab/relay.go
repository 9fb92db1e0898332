package lab

import (
	"bytes"
	"context"
	"os"
	"sync"
	"time"
)

// framesInFlight holds 300 ms of full frames at 2.6 Gbit/s. Past it the tap device drops.
const framesInFlight = 1 << 16

type delayedFrame struct {
	data []byte
	due  time.Time
}

// relay carries frames from one tap device to another, in order, each after the delay and through the storm. It
// stands in for netem, which many small kernels leave out. stop closes both devices and waits for the relay to
// end.
func relay(from, to *os.File, delay time.Duration, s *storm) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	flight := make(chan delayedFrame, framesInFlight)
	var running sync.WaitGroup
	running.Go(func() {
		defer close(flight)
		buffer := make([]byte, 1<<16)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			frame := bytes.Clone(buffer[:n])
			for _, late := range s.pass(frame) {
				if late == 0 {
					flight <- delayedFrame{frame, time.Now().Add(delay)}
				} else {
					running.Add(1)
					time.AfterFunc(delay+late, func() {
						_, _ = to.Write(frame)
						running.Done()
					})
				}
			}
		}
	})
	running.Go(func() {
		for frame := range flight {
			if wait := time.Until(frame.due); wait <= 0 || sleep(ctx, wait) == nil {
				_, _ = to.Write(frame.data) // a device that is down loses the frame, as a link would
			}
		}
	})
	return func() {
		cancel()
		from.Close()
		to.Close()
		running.Wait()
	}
}
