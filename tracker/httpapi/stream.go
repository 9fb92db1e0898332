package httpapi

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	// streamGrace is how long past its interval a stream may be silent.
	streamGrace = 30 * time.Second
	// streamPace bounds the reports that are read from one stream.
	streamPace = 20 * time.Millisecond
)

// stream takes over the connection of a report that was accepted, and reports
// whether it could. Any fault ends it: the next plain report will be told why.
func (a api) stream(w http.ResponseWriter, r *http.Request, id announce.Identity, receipt announce.Receipt) bool {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return false
	}
	defer conn.Close()
	defer context.AfterFunc(r.Context(), func() { conn.Close() })()
	_, err = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+announce.StreamProtocol+"\r\n\r\n")
	var told announce.Receipt
	var toldAt, readAt time.Time
	for err == nil {
		now := time.Now()
		_ = conn.SetDeadline(now.Add(2*receipt.Interval() + streamGrace)) // if it is closed, the read will say so
		if told.Seq = receipt.Seq; told != receipt || receipt.WantFull || now.Sub(toldAt) >= announce.Heartbeat {
			if told, toldAt = receipt, now; announce.WriteFrame(conn, bencode.MustMarshal(receipt)) != nil {
				break
			}
		}
		time.Sleep(streamPace - now.Sub(readAt))
		var body []byte
		var report announce.Report
		if body, err = announce.ReadFrame(buffered.Reader); err == nil {
			report, err = announce.ParseReport(body)
		}
		if readAt, report.Identity = time.Now(), id; err == nil {
			receipt, err = a.tracker.Report(report)
		}
	}
	return true
}
