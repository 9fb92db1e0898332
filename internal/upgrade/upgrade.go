// Package upgrade turns an HTTP connection into a two-way stream of messages, using the Upgrade header. A client calls
// Ask and then Granted, and a server calls Serve. Both then use WriteFrame and ReadFrame.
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

// Ask sets the headers with which a request asks to upgrade to a protocol.
func Ask(r *http.Request, protocol string) {
	r.Header.Set("Connection", "Upgrade")
	r.Header.Set("Upgrade", protocol)
}

// Granted returns the stream that a response opens, or nil if the server did not agree to the upgrade.
func Granted(r *http.Response) io.ReadWriteCloser {
	if stream, ok := r.Body.(io.ReadWriteCloser); ok && r.StatusCode == http.StatusSwitchingProtocols {
		return stream
	}
	return nil
}

// Serve takes over the connection of a request that asks for the protocol, and reports whether it could. It calls serve
// with the connection and the reader to read it through. The connection is closed when serve returns or the request's
// context ends.
func Serve(w http.ResponseWriter, r *http.Request, protocol string, serve func(net.Conn, *bufio.Reader)) bool {
	if r.Header.Get("Upgrade") != protocol {
		return false
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return false
	}
	defer conn.Close()
	stopClosing := context.AfterFunc(r.Context(), func() { conn.Close() })
	defer stopClosing()

	if err := accept(conn, protocol); err == nil {
		serve(conn, buffered.Reader)
	}
	return true
}

// accept agrees to the upgrade, and removes the HTTP server's deadlines from the connection.
func accept(conn net.Conn, protocol string) error {
	response := "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + protocol + "\r\n\r\n"
	if _, err := io.WriteString(conn, response); err != nil {
		return err
	}
	return conn.SetDeadline(time.Time{})
}

// WriteFrame writes one message: its length as a varint, and then its bytes.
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
	// The buffer grows as the bytes arrive, so a peer cannot use up memory just by sending a large length.
	body, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err == nil && len(body) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}
