package client

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

// firstResend is far below BEP 15's 15 s, since a download waits for its first peers. It doubles as there.
const firstResend = 2 * time.Second

// announceUDP connects anew each time. Announces are further apart than a connection id lasts.
func announceUDP(ctx context.Context, tracker *url.URL, r announce.Request) (response announce.Response, err error) {
	conn, err := httpclient.Dial(ctx, "udp", tracker.Host)
	if err != nil {
		return response, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// A refusal may be of the id, as when the tracker has restarted in between or another has answered.
	for range 2 {
		var body []byte
		body, err = exchangeUDP(conn, announce.Header{Connection: announce.ConnectMagic, Action: announce.ActionConnect}, nil)
		if err != nil || len(body) < 8 {
			return response, cmp.Or(ctx.Err(), err, errors.New("the tracker's answer has no connection id"))
		}
		header := announce.Header{Connection: binary.BigEndian.Uint64(body), Action: announce.ActionAnnounce}
		body, err = exchangeUDP(conn, header, r.AppendUDP(nil, tracker.RequestURI()))
		if err == nil {
			return announce.ParseUDPResponse(body, conn.RemoteAddr().(*net.UDPAddr).AddrPort().Addr())
		} else if !errors.As(err, new(announce.Refusal)) {
			break
		}
	}
	return response, cmp.Or(ctx.Err(), err)
}

// exchangeUDP sends a request until it is answered or the socket fails, and returns the body of the reply.
func exchangeUDP(conn net.Conn, h announce.Header, body []byte) ([]byte, error) {
	h.Transaction = rand.Uint32()
	request := append(h.Append(nil), body...)
	reply := make([]byte, 16<<10)
	for wait := firstResend; ; wait *= 2 {
		_, err := conn.Write(request)
		if err == nil {
			err = conn.SetReadDeadline(time.Now().Add(wait))
		}
		for err == nil {
			var n int
			n, err = conn.Read(reply)
			if n < announce.ReplyHeaderSize {
				continue
			}
			switch head, rest := string(reply[:announce.ReplyHeaderSize]), reply[announce.ReplyHeaderSize:n]; head {
			case string(h.AppendReply(nil, h.Action)):
				return rest, nil
			case string(h.AppendReply(nil, announce.ActionError)):
				return nil, announce.Refusal(strings.TrimRight(string(rest), "\x00"))
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, fmt.Errorf("over UDP: %w", err)
		}
	}
}
