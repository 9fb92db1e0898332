package lab

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/units"
)

// StartViewer starts 'stream' on a host, with --json, and returns the URL that it serves there.
func (t *Trial) StartViewer(ctx context.Context, host *Host, binary string, flags ...string) (*Process, string, error) {
	args := []string{binary, "stream", t.Torrent, "--no-dht", "--json", "--dir", host.DataDir()}
	p, err := host.Start(slices.Concat(args, flags)...)
	if err != nil {
		return nil, "", err
	}
	line, err := p.WaitLine(ctx, `"event":"ready"`)
	if err != nil {
		return p, "", err
	}
	var ready struct{ URL string }
	err = json.Unmarshal([]byte(line.Text), &ready)
	return p, ready.URL, err
}

// Watch has a host stream the content as if it were a video of the given rate. It reads the stream as fast as it
// can, and returns the start-up time and the stalls that a player would have had. These count from the program's
// start, and do not rely on what the program reports.
func (t *Trial) Watch(
	ctx context.Context, host *Host, binary string, rate units.Rate, flags ...string,
) (c playback.Clock, err error) {
	last := time.Now()
	p, url, err := t.StartViewer(ctx, host, binary, append(flags, "--bitrate", fmt.Sprintf("%dbit", rate))...)
	if err != nil {
		return c, err
	}
	body, err := host.Open(ctx, url, 0)
	if err != nil {
		return c, p.failure(err)
	}
	defer body.Close()

	sum := sha256.New()
	var read int64
	for err == nil {
		var n int64
		n, err = io.CopyN(sum, body, 16<<10)
		// The time since the last read passed with only the earlier data. The new data counts from now.
		now := time.Now()
		c.Advance(now.Sub(last), rate.Time(read), true)
		last = now
		read += n
		c.Advance(0, rate.Time(read), true)
	}
	if !errors.Is(err, io.EOF) || digest(sum.Sum(nil)) != t.content {
		return c, p.failure(fmt.Errorf("the video was not served whole: %w", err))
	}
	return c, nil
}
