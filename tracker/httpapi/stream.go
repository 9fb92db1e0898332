package httpapi

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/tracker/access"
)

const (
	// streamGrace is how long past its interval a stream may be silent.
	streamGrace = 30 * time.Second
	// streamPace bounds the reports that are read from one stream.
	streamPace = 20 * time.Millisecond

	// Only so many reports above largeReport are read at once, in all and from one
	// address, so that slow senders cannot hold much memory.
	largeReport     = 16 << 10
	maxLarge        = 128
	maxLargeFromOne = 16
)

var errBusy = errors.New("too many large reports at once; try again")

// largeReads counts those. The zero value is ready to use.
type largeReads struct {
	mu    sync.Mutex
	total int
	from  map[netip.Addr]int
}

// read calls do if there is room for a report of the given size, which is negative if unknown.
func (l *largeReads) read(from netip.Addr, size int64, do func() ([]byte, error)) ([]byte, error) {
	if size >= 0 && size <= largeReport {
		return do()
	}
	defer l.add(access.Network(from), -1)
	if !l.add(access.Network(from), +1) {
		return nil, errBusy
	}
	return do()
}

func (l *largeReads) add(network netip.Addr, n int) (room bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.from == nil {
		l.from = map[netip.Addr]int{}
	}
	if l.total, l.from[network] = l.total+n, l.from[network]+n; l.from[network] == 0 {
		delete(l.from, network)
	}
	return l.total <= maxLarge && l.from[network] <= maxLargeFromOne
}

func (h *Handler) readReport(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	return h.large.read(h.client(r), r.ContentLength, func() ([]byte, error) {
		return io.ReadAll(http.MaxBytesReader(w, r.Body, announce.MaxReportSize))
	})
}

func (h *Handler) readFrame(in *bufio.Reader, from netip.Addr) ([]byte, error) {
	head, err := in.Peek(3) // no report is shorter, and no length is longer
	if err != nil {
		return nil, err
	}
	size, n := binary.Uvarint(head)
	if n <= 0 {
		return nil, errors.New("the frame is too long")
	}
	return h.large.read(from, int64(size), func() ([]byte, error) { return upgrade.ReadFrame(in) })
}

// stream takes further reports on the connection of one that was accepted. Any
// fault ends it: the next plain report will be told why.
func (h *Handler) stream(conn net.Conn, in *bufio.Reader, from netip.Addr, id announce.Identity, receipt announce.Receipt) {
	var told announce.Receipt
	var toldAt, readAt time.Time
	for err := error(nil); err == nil; {
		now := time.Now()
		_ = conn.SetDeadline(now.Add(2*receipt.Interval() + streamGrace)) // if it is closed, the read will say so
		if told.Seq = receipt.Seq; told != receipt || receipt.WantFull || now.Sub(toldAt) >= announce.Heartbeat {
			if told, toldAt = receipt, now; upgrade.WriteFrame(conn, bencode.MustMarshal(receipt)) != nil {
				break
			}
		}
		time.Sleep(streamPace - now.Sub(readAt))
		var body []byte
		var report announce.Report
		if body, err = h.readFrame(in, from); err == nil {
			report, err = announce.ParseReport(body)
		}
		if readAt, report.Identity = time.Now(), id; err == nil {
			receipt, err = h.Tracker.Report(report)
		}
	}
}
