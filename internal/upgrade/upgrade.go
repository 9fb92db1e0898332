// Package upgrade turns an HTTP request into a stream of frames, each after its
// length. It imports only leaves.
package upgrade

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// MaxFrame is the most bytes in a frame.
const MaxFrame = 1 << 20

// Ask makes a request ask for a protocol.
func Ask(r *http.Request, protocol string) {
	r.Header.Set("Connection", "Upgrade")
	r.Header.Set("Upgrade", protocol)
}

// Granted returns the stream that a response opens, or nil.
func Granted(r *http.Response) io.ReadWriteCloser {
	if stream, ok := r.Body.(io.ReadWriteCloser); ok && r.StatusCode == http.StatusSwitchingProtocols {
		return stream
	}
	return nil
}

// Serve takes over the connection of a request that asks for the protocol, and
// reports whether it could. It is closed when serve returns or the request's context ends.
func Serve(w http.ResponseWriter, r *http.Request, protocol string, serve func(net.Conn, *bufio.Reader)) bool {
	if r.Header.Get("Upgrade") != protocol {
		return false
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return false
	}
	defer conn.Close()
	defer context.AfterFunc(r.Context(), func() { conn.Close() })()
	_, err = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+protocol+"\r\n\r\n")
	if err == nil && conn.SetDeadline(time.Time{}) == nil {
		serve(conn, buffered.Reader)
	}
	return true
}

// WriteFrame writes one message.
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
	if size > MaxFrame {
		return nil, fmt.Errorf("a frame of %d bytes", size)
	}
	// It grows as the bytes come, so a length alone reserves nothing.
	body, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err == nil && len(body) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}
