package engine

import (
	"slices"
	"time"
)

// maxStallDoublings bounds the time that a stalled download may keep its place, at eight times timing.stall.
const maxStallDoublings = 3

// scheduleLocked starts what should run, and stops what should not. It is called after every change.
func (e *Engine) scheduleLocked() {
	now := time.Now()
	settings := e.state.Settings
	var downloads []*torrent // that the user's settings allow to run
	queued := 0
	for _, t := range e.torrents {
		allowed := !t.Paused && t.suspensions == 0 && e.ctx.Err() == nil && now.After(t.retry)
		if allowed && settings.QueueOn && !t.Forced && !t.Done {
			queued++
			allowed = queued <= settings.QueueSize
		}
		switch {
		case !allowed:
			t.stopLocked()
		case !t.Done:
			downloads = append(downloads, t)
		case t.run == nil:
			e.launchLocked(t) // a seed holds no descriptor of its own
		}
	}
	e.fitDownloadsLocked(downloads, now)
	e.wakeWaitersLocked()
}

// fitDownloadsLocked runs as many of the downloads as the descriptors allow. The others wait for their turn.
func (e *Engine) fitDownloadsLocked(downloads []*torrent, now time.Time) {
	var running, waiting []*torrent
	for _, t := range downloads {
		if t.run == nil {
			waiting = append(waiting, t)
		} else if !t.run.stopping {
			running = append(running, t)
		}
	}
	used, closing := e.descriptorsLocked()

	// Connections come after the start. If they have grown too many, the last downloads in the queue must stop.
	for len(running) > 1 && used-closing > e.budget.downloads+e.budget.slack {
		last := running[len(running)-1]
		running = running[:len(running)-1]
		closing += last.yieldLocked(now)
	}

	slices.SortStableFunc(waiting, compareTurns)
	for len(waiting) > 0 {
		t := waiting[0]
		fits := used+t.expectedDescriptorsLocked() <= e.budget.downloads
		alone := len(running) == 0 && closing == 0 // one download runs, however low the limit is
		if !fits && !alone {
			break
		}
		used += t.expectedDescriptorsLocked()
		e.launchLocked(t)
		running = append(running, t)
		waiting = waiting[1:]
	}

	if len(waiting) > 0 {
		e.warnOfDescriptors.Do(func() { e.workers.Go(e.logDescriptorQueue) })
		e.stopStalledLocked(running, waiting, e.budget.downloads-used+closing, now)
	}
}

func (e *Engine) logDescriptorQueue() {
	e.config.Site.Log.Warn("the limit on open files is too low for all downloads at once, so some are queued",
		"limit", e.budget.limit)
}

// stopStalledLocked makes room for the waiting downloads by stopping running ones that receive nothing. So many
// descriptors are free already, or soon will be.
func (e *Engine) stopStalledLocked(running, waiting []*torrent, free int, now time.Time) {
	// The one that has been silent longest goes first.
	slices.SortStableFunc(running, func(a, b *torrent) int { return a.run.lastData.Compare(b.run.lastData) })
	running = slices.DeleteFunc(running, func(t *torrent) bool { return t.run.checking })
	for _, next := range waiting {
		// A download that has stalled before waits longer. That spares the trackers when all are stalled, and gives
		// a slow one the time to find its first piece.
		patience := e.config.timing.stall << min(next.stalls, maxStallDoublings)
		free -= next.expectedDescriptorsLocked()
		for free < 0 {
			if len(running) == 0 || now.Sub(running[0].run.lastData) < patience {
				return
			}
			running[0].stalls++
			free += running[0].yieldLocked(now)
			running = running[1:]
		}
	}
}

// compareTurns orders waiting downloads. One that has not given up its place yet comes before one that has, and
// then the one that has waited longest. A forced one leads its equals.
func compareTurns(a, b *torrent) int {
	switch {
	case !a.yielded.Equal(b.yielded):
		return a.yielded.Compare(b.yielded)
	case a.Forced == b.Forced:
		return 0
	case a.Forced:
		return -1
	default:
		return 1
	}
}

// descriptorsLocked returns how many descriptors all runs hold, and how many of those are about to be closed.
func (e *Engine) descriptorsLocked() (used, closing int) {
	for _, t := range e.torrents {
		if t.run == nil {
			continue
		}
		held := t.heldDescriptorsLocked()
		used += held
		if t.run.stopping {
			closing += held
		}
	}
	return used, closing
}

// heldDescriptorsLocked estimates what a running torrent holds.
func (t *torrent) heldDescriptorsLocked() int {
	connections := t.run.counted.Peers + t.run.counted.WebSeeds
	if t.Done {
		return connections
	}
	return downloadDescriptors + connections
}

// expectedDescriptorsLocked estimates what a waiting download will hold, from its last turn.
func (t *torrent) expectedDescriptorsLocked() int { return max(downloadDescriptors, t.lastHeld) }

// yieldLocked stops a running download, and puts it behind those that wait. It returns the descriptors that this frees.
func (t *torrent) yieldLocked(now time.Time) int {
	t.yielded = now
	t.lastHeld = t.heldDescriptorsLocked()
	t.stopLocked()
	return t.lastHeld
}
