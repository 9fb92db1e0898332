package httpapi

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

const (
	// streamGrace is how long past its interval a stream may be silent.
	streamGrace = 30 * time.Second
	// streamPace bounds the reports that are read from one stream.
	streamPace = 20 * time.Millisecond
)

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
		told.Seq = receipt.Seq
		if told != receipt || receipt.WantFull || now.Sub(toldAt) >= announce.Heartbeat {
			told, toldAt = receipt, now
			if upgrade.WriteFrame(conn, bencode.MustMarshal(receipt)) != nil {
				break
			}
		}
		time.Sleep(streamPace - now.Sub(readAt))
		var body []byte
		var report announce.Report
		body, err = h.readFrame(in, from)
		if err == nil {
			report, err = announce.ParseReport(body)
		}
		readAt = time.Now()
		report.Identity = id
		if err == nil {
			receipt, err = h.Tracker.Report(report)
		}
	}
}
