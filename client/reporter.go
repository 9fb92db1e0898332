package client

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// viewingStep is the move of the playback point that is news.
	viewingStep = 3 * time.Second
	reportRetry = 500 * time.Millisecond
	// These bound the waits that a tracker sets. A deaf dish has little to say.
	minReportGap      = 20 * time.Millisecond
	maxReportInterval = 10 * time.Minute
	deafReportGap     = 5 * time.Second
)

// standing is what the tracker makes of us.
type standing struct {
	counted  bool
	since    wire.Seq // plans after this frame count us
	refused  bool     // we hear, yet the promises are not meant for us
	wantFull bool
	// Reports come at least gap apart, and at most interval.
	gap, interval time.Duration
}

// reporter keeps the tracker's picture of this dish current.
type reporter struct {
	download *Download
	from     *announcer
	channel  announce.Channel
	dish     *dish.Dish
	line     *reportLine
	wake     chan struct{}

	failures atomic.Int64       // in a row
	told     inventory          // what the tracker has been sent; zero if unsure
	symbols  uint64             // that the dish had heard by then
	counted  announce.Reception // and its count of the frames
	sent     time.Time
	viewed   time.Duration // the playback point then

	mu      sync.Mutex
	hearing bool // as last reported
	state   standing
}

func newReporter(d *Download, a answer, dish *dish.Dish) *reporter {
	r := &reporter{download: d, from: a.from, channel: *a.channel, dish: dish, wake: make(chan struct{}, 1)}
	address := a.url.ResolveReference(&url.URL{Path: "report", RawQuery: a.url.RawQuery})
	r.line = &reportLine{client: a.from.client, url: address.String(), receive: r.take}
	return r
}

// soon asks for a report at once.
func (r *reporter) soon() { chans.Offer(r.wake, struct{}{}) }

func (r *reporter) standing() standing {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func (r *reporter) accepted() bool { return r.failures.Load() == 0 }

// run reports whenever there is news, but for the gap between reports.
func (r *reporter) run(ctx context.Context) {
	var news <-chan struct{}
	for wait, heard := patience, r.dish.Heard(); ; {
		urgent := false
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
			urgent = true
		case <-heard:
			urgent, heard = true, nil
		case <-news:
		case <-time.After(wait):
		}
		if news = nil; !r.report(ctx, urgent) {
			news = r.download.news
		}
		wait = r.pause()
	}
}

func (r *reporter) pause() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.failures.Load() > 0:
		return min(reportRetry*time.Duration(r.failures.Load()), deafReportGap)
	case !r.hearing:
		return max(r.state.gap, deafReportGap)
	}
	return r.state.gap
}

// report sends a report if it is urgent, due or has news, and says whether it tried.
func (r *reporter) report(ctx context.Context, urgent bool) bool {
	d, state := r.download, r.dish.State()
	holds := d.inventory(r.channel)
	r.mu.Lock()
	if !r.line.open() && r.line.streamed || r.state.wantFull {
		r.told = inventory{}
	}
	report := holds.since(r.told)
	report.Viewing = *cmp.Or(d.viewing.Load(), new(announce.Viewing))
	news := report.Full || report.Pieces.Count()+len(report.Deficits)+len(report.Begun) > 0 || state.Symbols != r.symbols ||
		(report.Viewing.At-r.viewed).Abs() > viewingStep
	if !urgent && !news && time.Since(r.sent) < r.state.interval {
		r.mu.Unlock()
		return false
	}
	r.hearing, r.state.wantFull = state.Hearing, false
	r.mu.Unlock()

	report.Identity, report.Number, report.FromSky = d.identity, d.reports.Add(1), d.fromSky.Load()
	report.Hearing, report.Heard, report.Loss = state.Hearing, uint64(state.Heard), state.Loss
	report.Reception, r.counted = state.Reception.Since(r.counted), state.Reception
	r.told, r.symbols, r.sent, r.viewed = holds, state.Symbols, time.Now(), report.Viewing.At
	err := r.line.send(ctx, report)
	if err == nil {
		r.failures.Store(0)
		return true
	}
	if errors.Is(err, statusError(http.StatusNotFound)) {
		r.from.forgotten()
	}
	d.config.Log.Debug("a report failed", "error", err)
	r.told = inventory{}
	r.failures.Add(1)
	return true
}

func (r *reporter) take(receipt announce.Receipt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &r.state
	s.interval = min(max(receipt.Interval(), minReportGap), maxReportInterval)
	s.gap = min(max(receipt.Gap(), minReportGap), s.interval)
	if receipt.WantFull {
		s.wantFull = true
		return
	}
	if receipt.Counted && !s.counted || wire.Seq(receipt.Seq).Epoch() < s.since.Epoch() {
		s.since = wire.Seq(receipt.Seq)
	}
	s.counted, s.refused = receipt.Counted, r.hearing && !receipt.Counted
}
