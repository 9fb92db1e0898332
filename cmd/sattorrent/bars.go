package main

import (
	"context"
	"fmt"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/units"
)

const barInterval = 150 * time.Millisecond

// percentBar draws a progress bar, if the output is a terminal. Call show to move it, and end when the work is over.
func percentBar(out *output, label string) (show func(done, total int64), end func()) {
	if !out.interactive() {
		return func(int64, int64) {}, func() {}
	}
	bars := newBars(out)
	bar := bars.progress.AddBar(0, labelled(label), mpb.AppendDecorators(decor.Percentage()))
	bars.all = append(bars.all, bar)
	show = func(done, total int64) {
		bar.SetTotal(total, false)
		bar.SetCurrent(done)
	}
	return show, bars.close
}

// showPhase is percentBar for work that is safe to cut short. Away from a terminal, its progress goes to the log.
func showPhase(ctx context.Context, out *output, label string) (show func(done, total int64), end func()) {
	log := out.logger()
	if out.interactive() {
		log = nil
	}
	work := phase.Start(ctx, log, label, 0)
	moveBar, endBar := percentBar(out, label)
	show = func(done, total int64) {
		work.Set(done, total)
		moveBar(done, total)
	}
	end = func() {
		work.End()
		endBar()
	}
	return show, end
}

// bars is a block of progress bars, with the logs scrolling above it.
type bars struct {
	progress *mpb.Progress
	all      []*mpb.Bar
	restore  func()
}

func newBars(out *output) *bars {
	b := &bars{progress: mpb.New(mpb.WithOutput(out.screen), mpb.WithWidth(40), mpb.WithRefreshRate(barInterval))}
	b.restore = out.divert(b.progress)
	return b
}

func labelled(label string) mpb.BarOption {
	return mpb.PrependDecorators(decor.Name(label, decor.WCSyncSpaceR))
}

// add draws a bar that counts bytes, with a note to its right.
func (b *bars) add(label string, size int64, note func() string) *mpb.Bar {
	suffix := decor.Any(func(s decor.Statistics) string {
		return fmt.Sprintf("%10s  %s", units.Size(s.Current), note())
	})
	bar := b.progress.AddBar(size, labelled(label), mpb.AppendDecorators(suffix))
	b.all = append(b.all, bar)
	return bar
}

// addLine draws a line of text that is refreshed with the bars.
func (b *bars) addLine(text func() string) {
	line := decor.Any(func(decor.Statistics) string { return text() })
	b.all = append(b.all, b.progress.New(0, mpb.NopStyle(), mpb.PrependDecorators(line)))
}

func (b *bars) close() {
	b.restore()
	for _, bar := range b.all {
		bar.Abort(false)
	}
	b.progress.Wait()
}
