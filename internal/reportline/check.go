package reportline

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// Check tests that reports reach the tracker, for a peer that has just announced, without making it count as a dish.
// It returns an error if reports fail. If they arrive, but only as one request each, streamFault says why.
func Check(
	ctx context.Context, client *http.Client, route announce.Route, id announce.Identity, pieces int,
) (streamFault, err error) {
	l := New(client, func(announce.Receipt) {}, slog.New(slog.DiscardHandler))
	defer l.Close()
	// A peer's first report changes nothing unless it is full.
	err = l.Send(ctx, route, announce.Report{Identity: id, Number: 1, Pieces: bitfield.New(pieces)})
	if err != nil || l.stream == nil {
		return l.streamFault, err
	}
	select {
	case <-l.stream.answered:
		return nil, nil
	case <-l.stream.ended:
		return l.stream.fault(), nil
	}
}
