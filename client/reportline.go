package client

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

const reportTimeout = 5 * time.Second

// reportLine carries reports to a tracker: on a stream where the path allows
// one, and else as one request each.
type reportLine struct {
	client  *http.Client
	url     string
	receive func(announce.Receipt)

	stream   io.ReadWriteCloser
	ended    chan struct{}
	streamed bool // the last report went by a stream, and may be lost if that has ended
}

func (l *reportLine) open() bool {
	select {
	case <-l.ended:
		l.stream, l.ended = nil, nil
	default:
	}
	return l.stream != nil
}

func (l *reportLine) send(ctx context.Context, r announce.Report) error {
	if l.streamed = l.stream != nil; !l.streamed {
		return l.post(ctx, r)
	}
	stream := l.stream
	defer time.AfterFunc(reportTimeout, func() { stream.Close() }).Stop()
	r.Identity = announce.Identity{}
	return upgrade.WriteFrame(stream, r.Append(nil))
}

func (l *reportLine) post(ctx context.Context, r announce.Report) error {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, l.url, bytes.NewReader(r.Append(nil)))
	if err != nil {
		return err
	}
	upgrade.Ask(request, announce.StreamProtocol)
	response, err := do(l.client, request)
	if err != nil {
		return err
	}
	stream := upgrade.Granted(response)
	if stream == nil {
		body, err := readAnswer(response)
		if err == nil {
			_, err = l.take(body)
		}
		return err
	}
	first := make(chan error, 1)
	l.stream, l.ended, l.streamed = stream, make(chan struct{}), true
	go l.listen(stream, first, l.ended)
	return <-first
}

func (l *reportLine) take(body []byte) (receipt announce.Receipt, err error) {
	if err = announce.Decode(body, &receipt); err == nil {
		l.receive(receipt)
	}
	return receipt, err
}

// listen takes receipts until the stream ends, or goes without one for too long.
func (l *reportLine) listen(stream io.ReadCloser, first chan<- error, ended chan<- struct{}) {
	silence := time.AfterFunc(reportTimeout, func() { stream.Close() })
	for in := bufio.NewReader(stream); ; {
		body, err := upgrade.ReadFrame(in)
		var receipt announce.Receipt
		if err == nil {
			receipt, err = l.take(body)
		}
		if err != nil {
			silence.Stop()
			chans.Offer(first, errors.Join(err, stream.Close()))
			close(ended)
			return
		}
		chans.Offer(first, nil)
		silence.Reset(announce.Heartbeat + 2*max(min(receipt.Interval(), maxReportInterval), deafReportGap))
	}
}

// close ends the stream, if there is one.
func (l *reportLine) close() {
	if l.stream != nil {
		l.stream.Close()
		<-l.ended
		l.stream, l.ended = nil, nil
	}
}
