package client

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const maxFeedSize = 16 << 20

// Feed asks the tracker with an announce URL what it publishes under tags.
func (c Config) Feed(ctx context.Context, tracker *url.URL) (feed announce.Feed, err error) {
	if tracker.Scheme == "udp" {
		return feed, errors.New("that takes its HTTP URL")
	}
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	client := c.httpClient()
	defer client.CloseIdleConnections()
	response, err := get(ctx, client, tracker.ResolveReference(&url.URL{Path: "feed", RawQuery: tracker.RawQuery}).String(), nil)
	if err != nil {
		return feed, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return feed, statusError(response.StatusCode)
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxFeedSize)).Decode(&feed)
	return feed, err
}
