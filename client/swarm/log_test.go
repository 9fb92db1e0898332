package swarm

import (
	"runtime"
	"strings"
	"testing"
)

// heldByTheLog returns the live bytes that anacrolix/log has allocated for the names of loggers.
func heldByTheLog() (bytes int64) {
	for range 3 { // the profile is up to two collections old
		runtime.GC()
	}
	count, _ := runtime.MemProfile(nil, false)
	records := make([]runtime.MemProfileRecord, 2*count+100)
	count, _ = runtime.MemProfile(records, false)
	for _, record := range records[:count] {
		frames := runtime.CallersFrames(record.Stack())
		for more := true; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			if strings.HasPrefix(frame.Function, "github.com/anacrolix/log.") {
				bytes += record.InUseBytes()
				break
			}
		}
	}
	return bytes
}

func TestTheLibrarysLogKeepsLittleForATorrentThatIsLeft(t *testing.T) {
	const torrents = 20
	const documented = 3 << 10
	if testing.Short() {
		t.Skip("it records every allocation")
	}
	rate := runtime.MemProfileRate
	runtime.MemProfileRate = 1
	defer func() { runtime.MemProfileRate = rate }()

	growthPerTorrent := func() int64 {
		before := heldByTheLog()
		for i := range torrents {
			t.Run("transfer", func(t *testing.T) { transferAll(t, newContent(t, 1000+i, false)) })
		}
		return (heldByTheLog() - before) / torrents
	}
	first := growthPerTorrent()
	again := growthPerTorrent()
	t.Logf("it keeps %d bytes for a new torrent, and %d for one that is joined again", first, again)
	if first > documented || again > documented/4 {
		t.Error("that is more than the docs say")
	}
}
