package httpapi

import (
	"bufio"
	"net"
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

// stream takes further reports on the connection of one that was accepted. Any
// fault ends it: the next plain report will be told why.
func (a api) stream(conn net.Conn, in *bufio.Reader, id announce.Identity, receipt announce.Receipt) {
	var err error
	var told announce.Receipt
	var toldAt, readAt time.Time
	for err == nil {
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
		if body, err = upgrade.ReadFrame(in); err == nil {
			report, err = announce.ParseReport(body)
		}
		if readAt, report.Identity = time.Now(), id; err == nil {
			receipt, err = a.tracker.Report(report)
		}
	}
}
