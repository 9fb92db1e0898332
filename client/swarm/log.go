package swarm

import (
	"sync"
	"unsafe"

	alog "github.com/anacrolix/log"
)

func silentLogger() alog.Logger {
	l := alog.NewLogger().WithFilterLevel(alog.Disabled)
	l.SetHandlers(alog.DiscardHandler)
	return l
}

// loggerNames is where the library's log, even a silent one, keeps the name of every logger that
// has been used, for ever. Each torrent has its own, so a server would grow by a kilobyte with each.
// The log has no way to clear it. This has its layout in anacrolix/log v0.17.0, which a test holds go.mod to.
//
//go:linkname loggerNames github.com/anacrolix/log.reportedNames
var loggerNames struct {
	sync.Mutex
	_        bool
	children unsafe.Pointer // a map
}

func forgetLoggers() {
	loggerNames.Lock()
	defer loggerNames.Unlock()
	loggerNames.children = nil
}
