package client

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	reportTimeout = 5 * time.Second
	reportRetry   = 500 * time.Millisecond
	// These bound the interval that a tracker sets. A deaf dish has little to say.
	minReportInterval  = 20 * time.Millisecond
	maxReportInterval  = 10 * time.Minute
	deafReportInterval = 5 * time.Second
)

// standing is what the tracker makes of us.
type standing struct {
	counted bool
	since   wire.Seq // plans after this frame count us
	refused bool     // we hear, yet do not count: the promises are not meant for us
}

// reporter keeps the tracker's picture of this dish current.
type reporter struct {
	download   *Download
	from       *announcer
	url        string
	dish       *dish.Dish
	wake       chan struct{}
	failures   int
	symbolSize int
	told       inventory // what the tracker has acknowledged; zero if unsure

	mu    sync.Mutex
	state standing
}

func newReporter(d *Download, a answer, dish *dish.Dish) *reporter {
	address := a.url.ResolveReference(&url.URL{Path: "report", RawQuery: a.url.RawQuery})
	return &reporter{download: d, from: a.from, url: address.String(), dish: dish, symbolSize: a.channel.SymbolSize, wake: make(chan struct{}, 1)}
}

func (r *reporter) soon() { offer(r.wake, struct{}{}) }

func (r *reporter) standing() standing {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func (r *reporter) run(ctx context.Context) {
	for wait := patience; ; wait = r.report(ctx) {
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
		case <-time.After(wait):
		}
	}
}

// report sends one report, and returns the wait before the next.
func (r *reporter) report(ctx context.Context) time.Duration {
	d, state := r.download, r.dish.State()
	holds := d.inventory(r.symbolSize)
	report := holds.since(r.told)
	report.Identity, report.Number = d.identity, d.reports.Add(1)
	report.Hearing, report.Heard, report.Loss = state.Hearing, uint64(state.Heard), state.Loss
	r.told = inventory{}

	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	var receipt announce.Receipt
	body, err := r.from.request(ctx, http.MethodPost, r.url, report.Append(nil))
	if err == nil {
		err = announce.Decode(body, &receipt)
	}
	if errors.Is(err, statusError(http.StatusNotFound)) {
		r.from.forgotten()
	}
	if err != nil {
		d.config.Log.Debug("a report failed", "error", err)
		r.failures++
		return min(reportRetry*time.Duration(r.failures), deafReportInterval)
	}
	if r.failures = 0; receipt.WantFull {
		return minReportInterval
	}
	r.told = holds

	r.mu.Lock()
	defer r.mu.Unlock()
	if receipt.Counted && !r.state.counted {
		r.state.since = wire.Seq(receipt.Seq)
	}
	r.state.counted, r.state.refused = receipt.Counted, state.Hearing && !receipt.Counted
	wait := min(max(time.Duration(receipt.IntervalMS)*time.Millisecond, minReportInterval), maxReportInterval)
	if !state.Hearing {
		return max(wait, deafReportInterval)
	}
	return wait
}
