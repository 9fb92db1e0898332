package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/term"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/cmd/internal/spool"
)

// output is where a command's results and logs go.
type output struct {
	// Commands write to stdout and stderr. Both are safe for concurrent use, and each write stays whole.
	stdout, stderr io.Writer
	// results and logs are where stdout and stderr lead, directly or through a spool.
	results, logs *switchWriter
	// screen is the program's real stdout, on which the progress bars are drawn.
	screen io.Writer

	terminal, logsAtTerminal bool
	json                     bool
	verbose                  bool

	joined                bool         // both streams have one reader, who must get them in order
	resultSpool, logSpool *spool.Spool // nil unless the command outlives its readers
}

func newOutput(stdout, stderr io.Writer) *output {
	o := &output{
		results:        &switchWriter{to: stdout},
		logs:           &switchWriter{to: stderr},
		screen:         stdout,
		terminal:       isTerminal(stdout),
		logsAtTerminal: isTerminal(stderr),
		joined:         sameDestination(stdout, stderr),
	}
	o.stdout = o.results
	o.stderr = o.logs
	return o
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// switchWriter is a writer whose destination can change, so that logs pass above the progress bars while those are
// drawn. It remembers its first failure.
type switchWriter struct {
	mu      sync.Mutex // held during a write, to put the writes in order
	to      io.Writer
	failure atomic.Pointer[error]
}

func (w *switchWriter) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	n, err := w.to.Write(b)
	if err != nil {
		w.fail(err)
	}
	return n, err
}

func (w *switchWriter) fail(err error) { w.failure.CompareAndSwap(nil, &err) }

func (w *switchWriter) swap(to io.Writer) (was io.Writer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	was = w.to
	w.to = to
	return was
}

// lostResult returns why a short command's result did not reach its destination, as on a full disk. It returns nil
// for a long-running command, and where the reader left by choice, as 'head' does.
func (o *output) lostResult() error {
	failure := o.results.failure.Load()
	if failure == nil || o.resultSpool != nil || isBrokenPipe(*failure) {
		return nil
	}
	return *failure
}

func isBrokenPipe(err error) bool {
	const windowsNoData = syscall.Errno(232) // ERROR_NO_DATA: "the pipe is being closed"
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsNoData)
	}
	return errors.Is(err, syscall.EPIPE)
}

func (o *output) logger() *slog.Logger {
	level := slog.LevelInfo
	if o.verbose {
		level = slog.LevelDebug
	}
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: adviseInLog}
	return slog.New(slog.NewTextHandler(escape.Writer(o.stderr), options))
}

// advise prints a warning that holds a command to paste. It bypasses the log, whose quoting would spoil the command.
func (o *output) advise(text string) {
	fmt.Fprintln(o.stderr, "warning:", printable(text))
}

// interactive reports whether results go to a person at a terminal.
func (o *output) interactive() bool {
	return o.terminal && !o.json
}

// divert sends all that is bound for the terminal through the progress bars, until restore is called.
func (o *output) divert(bars io.Writer) (restore func()) {
	stdout := o.results.swap(bars)
	if !o.logsAtTerminal {
		return func() { o.results.swap(stdout) }
	}
	stderr := o.logs.swap(bars)
	return func() {
		o.results.swap(stdout)
		o.logs.swap(stderr)
	}
}

// emit prints a result: as a line of JSON, or as its text.
func (o *output) emit(event fmt.Stringer) {
	if !o.json {
		fmt.Fprintln(o.stdout, escape.Lines(event.String()))
		return
	}
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(event); err != nil {
		o.results.fail(err)
		return
	}
	fmt.Fprint(o.stdout, escape.JSON(line.String()))
}

// printable escapes untrusted text, so that it stays on one line and cannot control the terminal.
func printable(s string) string { return escape.Line(s) }

// shellWord quotes a path or a URL for a command that the user will paste.
func shellWord(s string) string {
	if strings.HasPrefix(s, "-") {
		s = "./" + s
	}
	return escape.ShellWord(s)
}
