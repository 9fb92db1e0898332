package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/sattorrent/sattorrent/client/internal/announcer"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

const maxFeedSize = 16 << 20

var errNoFeed = errors.New("the answer is not a feed")

// Feed returns what a tracker publishes under tags. The URL is the tracker's announce URL, and must not be UDP.
func (c Config) Feed(ctx context.Context, tracker *url.URL) (feed announce.Feed, err error) {
	if tracker.Scheme == "udp" {
		return feed, errors.New("that takes its HTTP URL")
	}
	ctx, cancel := context.WithTimeout(ctx, announcer.Timeout)
	defer cancel()
	client := httpclient.New(c.TLS)
	defer client.CloseIdleConnections()

	feed, err = feedBeside(ctx, client, tracker)
	if !errors.As(err, new(httpclient.StatusError)) && !errors.Is(err, errNoFeed) {
		return feed, err
	}

	// Perhaps only announces are redirected. One with no parameters changes nothing, and shows where they go.
	response, failure := httpclient.Get(ctx, client, tracker.String(), nil)
	if failure != nil {
		return feed, err
	}
	response.Body.Close()
	if moved := response.Request.URL; moved.String() != tracker.String() {
		return feedBeside(ctx, client, moved)
	}
	return feed, err
}

// feedBeside fetches the feed from the folder of an announce URL.
func feedBeside(ctx context.Context, client *http.Client, tracker *url.URL) (feed announce.Feed, err error) {
	address := announce.Beside(tracker, "feed").String()
	response, err := httpclient.Get(ctx, client, address, nil) //nolint:bodyclose // ReadBody does
	if err != nil {
		return feed, err
	}
	body, err := httpclient.ReadBody(response, maxFeedSize)
	if err != nil {
		return feed, err
	}
	if err := json.Unmarshal(body, &feed); err != nil {
		return announce.Feed{}, fmt.Errorf("%w: %w", errNoFeed, err)
	}
	return feed, nil
}
