package announce

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

const (
	// StreamProtocol is what a report may ask to upgrade its connection to: a stream
	// of further reports, which spares each the headers of a request and an answer.
	StreamProtocol = "sattorrent-reports"
	// Heartbeat is the time after which a report on a stream gets a receipt even
	// though that would say nothing new.
	Heartbeat = 15 * time.Second
)

// WriteFrame writes a report or a receipt to a stream.
func WriteFrame(w io.Writer, body []byte) error {
	_, err := w.Write(append(cursor.AppendInt(nil, len(body)), body...))
	return err
}

// ReadFrame reads what WriteFrame wrote.
func ReadFrame(r *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	if size > MaxReportSize {
		return nil, fmt.Errorf("a frame of %d bytes", size)
	}
	// It grows as the bytes come, so a length alone reserves nothing.
	body, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err == nil && len(body) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}
