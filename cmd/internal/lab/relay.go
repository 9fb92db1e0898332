package lab

import (
	"bytes"
	"context"
	"os"
	"sync"
	"time"
)

// framesInFlight is enough for 300 ms of full frames at 2.6 Gbit/s. Beyond that, the tap device drops frames.
const framesInFlight = 1 << 16

type delayedFrame struct {
	data []byte
	due  time.Time
}

// relay carries frames from one tap device to another, each after the delay. They stay in order unless faults makes
// one late. It stands in for netem, which many small kernels leave out. stop closes both devices and waits for the
// relay to end.
func relay(from, to *os.File, delay time.Duration, faults *impairer) (stop func()) {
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
			for _, late := range faults.apply(frame) {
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
			if wait := time.Until(frame.due); wait > 0 {
				if sleep(ctx, wait) != nil {
					continue // The relay is stopping, and only empties the channel.
				}
			}
			_, _ = to.Write(frame.data) // A device that is down loses the frame, as a link would.
		}
	})
	return func() {
		cancel()
		from.Close()
		to.Close()
		running.Wait()
	}
}
