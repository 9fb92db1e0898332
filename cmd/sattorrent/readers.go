package main

import (
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/spool"
)

// longRunning marks a command whose work matters more than its output. Any other is ended by a broken pipe.
const longRunning = "long-running"

func addLongRunning(root *cobra.Command, commands ...*cobra.Command) {
	for _, cmd := range commands {
		cmd.Annotations = map[string]string{longRunning: "yes"}
		root.AddCommand(cmd)
	}
}

// outliveReaders lets a command go on when the readers of its output go away or stop reading.
// It must be called before the command starts.
func (o *output) outliveReaders() {
	// The signal is caught rather than ignored, because hooks would inherit an ignored signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	warn := func(messages int) { o.logger().Warn("some output was not read, and is lost", "messages", messages) }
	o.logSpool = spool.New(warn)
	o.resultSpool = o.logSpool
	if !o.joined {
		o.resultSpool = spool.New(warn)
	}
	o.stdout = o.resultSpool.Writer(o.results)
	o.stderr = o.logSpool.Writer(o.logs)
}

// flush returns once the readers have all the output, or have stopped reading.
func (o *output) flush() {
	if o.logSpool != nil {
		o.resultSpool.Flush()
		o.logSpool.Flush()
	}
}

// sameDestination reports whether two writers lead to one place, as they do after 2>&1.
func sameDestination(a, b io.Writer) bool {
	fileA, okA := a.(*os.File)
	fileB, okB := b.(*os.File)
	if !okA || !okB {
		return a == b
	}
	infoA, errA := fileA.Stat()
	infoB, errB := fileB.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
