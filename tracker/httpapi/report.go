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
	"github.com/sattorrent/sattorrent/tracker"
)

const (
	// streamGrace is how long a stream may be silent, beyond two report intervals.
	streamGrace = 30 * time.Second
	// minStreamGap is the least time between two reports that are read from one stream.
	minStreamGap = 20 * time.Millisecond
)

// serveReport answers POST /report. It reads and parses a dish's report, and hands it to tracker.Tracker.Report, where
// its path goes on. If the dish asks for an upgrade, the connection then carries its further reports: see
// serveReportStream.
func (h *Handler) serveReport(w http.ResponseWriter, r *http.Request) {
	from := h.clientAddr(r)
	if err := h.Tracker.Charge(from); err != nil {
		write(w, http.StatusTooManyRequests, failureBody(err))
		return
	}

	body, err := h.large.read(from, r.ContentLength, func() ([]byte, error) {
		return io.ReadAll(http.MaxBytesReader(w, r.Body, announce.MaxReportSize))
	})
	if errors.Is(err, errBusy) {
		write(w, http.StatusServiceUnavailable, failureBody(err))
		return
	}
	if err != nil {
		write(w, http.StatusRequestEntityTooLarge, failureBody(err))
		return
	}
	report, err := announce.ParseReport(body)
	if err != nil {
		write(w, http.StatusBadRequest, failureBody(err))
		return
	}

	receipt, err := h.Tracker.Report(report)
	if err != nil {
		write(w, refusalStatus(err), failureBody(err))
		return
	}

	upgraded := upgrade.Serve(w, r, announce.StreamProtocol, func(conn net.Conn, in *bufio.Reader) {
		h.serveReportStream(conn, in, from, report.Identity, receipt)
	})
	if !upgraded {
		write(w, http.StatusOK, bencode.MustMarshal(receipt))
	}
}

// refusalStatus returns the status for a report that the tracker has refused. On 404 the dish announces again.
func refusalStatus(err error) int {
	switch {
	case errors.Is(err, tracker.ErrUnknownPeer):
		return http.StatusNotFound
	case errors.Is(err, tracker.ErrNotYours):
		return http.StatusForbidden
	}
	return http.StatusBadRequest
}

// serveReportStream reads further reports from the connection of one that was accepted, and hands each to
// tracker.Tracker.Report. They all belong to the identity of the first. Any error ends the stream without a word,
// because the dish's next plain report will be told the reason.
func (h *Handler) serveReportStream(
	conn net.Conn, in *bufio.Reader, from netip.Addr, id announce.Identity, receipt announce.Receipt,
) {
	var lastSent announce.Receipt
	var sentAt, readAt time.Time
	for {
		now := time.Now()
		_ = conn.SetDeadline(now.Add(2*receipt.Interval() + streamGrace)) // if it is closed, the read will say so

		// To spare the ground, a receipt is sent only if it has news, or as a heartbeat. A new frame number is no news.
		lastSent.Seq = receipt.Seq
		hasNews := receipt != lastSent || receipt.WantFull
		if hasNews || now.Sub(sentAt) >= announce.Heartbeat {
			if err := upgrade.WriteFrame(conn, bencode.MustMarshal(receipt)); err != nil {
				return
			}
			lastSent = receipt
			sentAt = now
		}

		time.Sleep(minStreamGap - now.Sub(readAt))
		report, err := h.readStreamedReport(in, from)
		if err != nil {
			return
		}
		readAt = time.Now()
		report.Identity = id
		receipt, err = h.Tracker.Report(report)
		if err != nil {
			return
		}
	}
}

// readStreamedReport reads one frame of a stream. It looks at the frame's length first, to apply the limit on large
// reports.
func (h *Handler) readStreamedReport(in *bufio.Reader, from netip.Addr) (announce.Report, error) {
	head, err := in.Peek(3) // no frame is shorter than this, and no valid length takes more bytes
	if err != nil {
		return announce.Report{}, err
	}
	size, n := binary.Uvarint(head)
	if n <= 0 {
		return announce.Report{}, errors.New("the frame is too long")
	}
	body, err := h.large.read(from, int64(size), func() ([]byte, error) { return upgrade.ReadFrame(in) })
	if err != nil {
		return announce.Report{}, err
	}
	return announce.ParseReport(body)
}
