package reportline

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

var errNoReceipt = errors.New("the answer is not a tracker's receipt")

// request sends one report and passes on its receipt. It leaves a stream open if one is asked for and granted.
func (l *Line) request(ctx context.Context, address *url.URL, body []byte, askStream bool, wait time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	started := time.Now()
	response, err := l.postThroughRedirects(ctx, address, body, askStream) //nolint:bodyclose // readAnswer does
	if err == nil {
		err = l.readAnswer(ctx, response)
	}
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("no receipt comes within %v", wait.Round(100*time.Millisecond))
	}
	if err != nil {
		return err
	}
	l.working = response.Request.URL
	l.roundTrip = time.Since(started)
	return nil
}

// postThroughRedirects repeats the report at each step. After 301, 302 or 303, net/http would send an empty GET.
func (l *Line) postThroughRedirects(
	ctx context.Context, address *url.URL, body []byte, askStream bool,
) (*http.Response, error) {
	client := *l.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	for range httpclient.MaxRedirects + 1 {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		if askStream {
			upgrade.Ask(request, announce.StreamProtocol)
		}
		response, err := httpclient.Do(&client, request)
		if err != nil || !isRedirect(response.StatusCode) {
			return response, err
		}
		response.Body.Close()
		address, err = response.Location()
		if err != nil {
			return nil, fmt.Errorf("%w, and names no URL", httpclient.StatusError(response.StatusCode))
		}
	}
	return nil, fmt.Errorf("a report is redirected more than %d times", httpclient.MaxRedirects)
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// readAnswer opens a stream if the response grants one. Otherwise it reads the receipt and closes the body.
func (l *Line) readAnswer(ctx context.Context, response *http.Response) (err error) {
	if conn := upgrade.Granted(response); conn != nil {
		l.stream, err = openStream(ctx, conn, l.receive)
		return err
	}
	body, err := httpclient.ReadBody(response, announce.MaxAnswerSize)
	if err != nil {
		if _, reason := announce.ParseResponse(body); isRefusal(reason) {
			return fmt.Errorf("%w: %w", err, reason)
		}
		return err
	}
	receipt, err := parseReceipt(body)
	if err == nil {
		l.receive(receipt)
	}
	return err
}

func parseReceipt(body []byte) (receipt announce.Receipt, err error) {
	if announce.Decode(body, &receipt) != nil || receipt.IntervalMS <= 0 {
		return receipt, errNoReceipt
	}
	return receipt, nil
}
