package announcer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

const (
	// firstResend is far below BEP 15's 15 s, since a download waits for its first peers. It doubles, as in the BEP.
	firstResend = 2 * time.Second
	// maxUDPReply is the size of the buffer for one datagram from a tracker.
	maxUDPReply      = 16 << 10
	connectionIDSize = 8
)

// sendUDP announces as BEP 15 says. It connects each time, since a connection id expires between two announces.
func (c call) sendUDP(ctx context.Context) (announce.Response, error) {
	conn, err := httpclient.Dial(ctx, "udp", c.tracker.Host)
	if err != nil {
		return announce.Response{}, err
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()

	body, err := c.connectAndAnnounce(conn)
	if err != nil && ctx.Err() != nil {
		return announce.Response{}, ctx.Err() // which says more than that the socket is closed
	}
	if err != nil {
		return announce.Response{}, err
	}
	return announce.ParseUDPResponse(body, conn.RemoteAddr().(*net.UDPAddr).AddrPort().Addr())
}

// connectAndAnnounce returns the body of the reply to the announce. It tries once more after a refusal, which may be
// of the connection id: the tracker may have restarted in between, or another one may have answered.
func (c call) connectAndAnnounce(conn net.Conn) (reply []byte, err error) {
	connect := announce.Header{Connection: announce.ConnectMagic, Action: announce.ActionConnect}
	for range 2 {
		reply, err = roundTrip(conn, connect, nil)
		if err != nil {
			return nil, err
		}
		if len(reply) < connectionIDSize {
			return nil, errors.New("the tracker's answer has no connection id")
		}
		header := announce.Header{Connection: binary.BigEndian.Uint64(reply), Action: announce.ActionAnnounce}
		reply, err = roundTrip(conn, header, c.request.AppendUDP(nil, c.tracker.RequestURI()))
		if !isRefusal(err) {
			break
		}
	}
	return reply, err
}

// roundTrip sends a request until it is answered or the socket fails, and returns the body of the reply.
func roundTrip(conn net.Conn, h announce.Header, body []byte) ([]byte, error) {
	h.Transaction = rand.Uint32()
	request := append(h.Append(nil), body...)
	for wait := firstResend; ; wait *= 2 {
		if _, err := conn.Write(request); err != nil {
			return nil, fmt.Errorf("over UDP: %w", err)
		}
		reply, err := awaitReply(conn, h, wait)
		if err == nil || isRefusal(err) {
			return reply, err
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, fmt.Errorf("over UDP: %w", err)
		}
	}
}

// awaitReply returns the body of the reply to a request. It skips datagrams that answer anything else.
func awaitReply(conn net.Conn, request announce.Header, wait time.Duration) ([]byte, error) {
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return nil, err
	}
	buffer := make([]byte, maxUDPReply)
	for {
		n, err := conn.Read(buffer)
		if n >= announce.ReplyHeaderSize {
			body := buffer[announce.ReplyHeaderSize:n]
			switch string(buffer[:announce.ReplyHeaderSize]) {
			case string(request.AppendReply(nil, request.Action)):
				return body, nil
			case string(request.AppendReply(nil, announce.ActionError)):
				return nil, announce.Refusal(strings.TrimRight(string(body), "\x00"))
			}
		}
		if err != nil {
			return nil, err
		}
	}
}
