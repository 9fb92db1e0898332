package reportline

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

const (
	// A stream is probed again after probeInterval and probeReports reports, so an idle one costs little.
	probeInterval = 3 * time.Second
	probeReports  = 16

	// MaxInterval bounds the wait between reports that a tracker may set.
	MaxInterval = 10 * time.Minute
	// DeafGap is the least wait between the reports of a dish that hears nothing, and so has little to say.
	DeafGap = 5 * time.Second
)

var errStalled = errors.New("the upgraded connection is open, but reports or receipts are held up in it")

// stream is an upgraded connection. The tracker answers few of the reports on it, so probes show that they arrive.
type stream struct {
	conn   io.ReadWriteCloser
	opened time.Time
	life   context.Context // ends when the stream does, with the fault as its cause
	end    context.CancelCauseFunc
	ended  chan struct{} // closed when listen has returned

	probed   time.Time     // when the last probe was sent
	unprobed int           // reports since then
	probing  atomic.Bool   // a probe awaits its receipt
	overdue  *time.Timer   // ends the stream if that does not come
	answered chan struct{} // signals that a probe has been answered
}

// openStream waits for the first receipt until ctx ends, and then passes on the others as they come.
func openStream(ctx context.Context, conn io.ReadWriteCloser, receive func(announce.Receipt)) (*stream, error) {
	in := bufio.NewReader(conn)
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	first, err := readReceipt(in)
	stop()
	if err != nil {
		conn.Close()
		return nil, err
	}
	receive(first)

	s := &stream{conn: conn, opened: time.Now(), ended: make(chan struct{}), answered: make(chan struct{}, 1)}
	s.life, s.end = context.WithCancelCause(context.WithoutCancel(ctx))
	s.overdue = time.AfterFunc(timeout, s.stall)
	go s.listen(in, first, receive)
	return s, nil
}

func readReceipt(in *bufio.Reader) (announce.Receipt, error) {
	body, err := upgrade.ReadFrame(in)
	if err != nil {
		return announce.Receipt{}, fmt.Errorf("the upgraded connection is cut: %w", err)
	}
	return parseReceipt(body)
}

// listen reads receipts until the stream ends, or goes without one for too long.
func (s *stream) listen(in *bufio.Reader, first announce.Receipt, receive func(announce.Receipt)) {
	defer close(s.ended)
	silence := time.AfterFunc(longestSilence(first), s.stall)
	defer silence.Stop()
	for {
		receipt, err := readReceipt(in)
		if err != nil {
			s.fail(err)
			return
		}
		silence.Reset(longestSilence(receipt))
		// If the tracker truly wants a full report, it says so again with the next receipt.
		if receipt.WantFull && s.probing.Load() {
			s.overdue.Stop()
			s.probing.Store(false)
			chans.Offer(s.answered, struct{}{})
		} else {
			receive(receipt)
		}
	}
}

// longestSilence returns how long a healthy stream may go without a receipt.
func longestSilence(last announce.Receipt) time.Duration {
	return announce.Heartbeat + 2*max(min(last.Interval(), MaxInterval), DeafGap)
}

// send writes a report, and a probe if one is due.
func (s *stream) send(report announce.Report, patience func(size int) time.Duration) error {
	report.Identity = announce.Identity{} // the request that opened the stream gave it
	body := report.Append(nil)
	s.write(body)
	s.unprobed++
	if s.unprobed >= probeReports && time.Since(s.probed) >= probeInterval && !s.probing.Load() {
		// By now the download may have filled the link's queues.
		s.probe(report, max(patience(len(body)), probeInterval))
	}
	return s.fault()
}

// probe sends a report that skips a number. Every tracker ignores such a one, and asks at once for a full one.
func (s *stream) probe(last announce.Report, wait time.Duration) {
	s.probed = time.Now()
	s.unprobed = 0
	s.overdue.Reset(wait)
	s.probing.Store(true)
	s.write(announce.Report{Number: last.Number + 2, Pieces: bitfield.New(last.Pieces.Len())}.Append(nil))
}

func (s *stream) write(body []byte) {
	blocked := time.AfterFunc(timeout, s.stall)
	defer blocked.Stop()
	if err := upgrade.WriteFrame(s.conn, body); err != nil {
		s.fail(fmt.Errorf("the upgraded connection is cut: %w", err))
	}
}

// fault returns why the stream has ended, or nil.
func (s *stream) fault() error { return context.Cause(s.life) }

func (s *stream) stall() { s.fail(errStalled) }

func (s *stream) fail(err error) {
	s.end(err)
	s.conn.Close()
}

func (s *stream) close() {
	s.fail(context.Canceled)
	s.overdue.Stop()
	<-s.ended
}
