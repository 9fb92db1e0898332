package swarm

import alog "github.com/anacrolix/log"

// silentLogger returns a logger for the library that writes nothing.
//
// It still costs memory. anacrolix/log remembers the name of every logger that has been called, before it looks at the
// level, and has no way to forget one. The library names a logger after each info hash. So the process keeps
// about 1.5 KiB for each distinct torrent that it has ever joined.
func silentLogger() alog.Logger {
	l := alog.NewLogger().WithFilterLevel(alog.Disabled)
	l.SetHandlers(alog.DiscardHandler)
	return l
}
