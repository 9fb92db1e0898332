package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"

	"golang.org/x/term"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/cmd/internal/spool"
)

// output is where a command's results and logs go.
type output struct {
	stdout, stderr           io.Writer     // safe for concurrent use; each write stays whole
	results, logs            *switchWriter // where those two end
	screen                   io.Writer     // the program's own stdout, for the progress bars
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

// switchWriter lets logs pass above the progress bars while those are drawn.
type switchWriter struct {
	mu sync.Mutex
	to io.Writer
}

func (w *switchWriter) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.to.Write(b)
}

func (w *switchWriter) swap(to io.Writer) (was io.Writer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	was = w.to
	w.to = to
	return was
}

func (o *output) logger() *slog.Logger {
	level := slog.LevelInfo
	if o.verbose {
		level = slog.LevelDebug
	}
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: adviseInLog}
	return slog.New(slog.NewTextHandler(escape.Writer(o.stderr), options))
}

// advise warns of something in words that hold a command. The log would quote those, and spoil them for pasting.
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
	if encoder.Encode(event) == nil {
		fmt.Fprint(o.stdout, escape.JSON(line.String()))
	}
}

// printable keeps a stranger's text on one line, and from steering the terminal.
func printable(s string) string { return escape.Line(s) }

// shellWord quotes a path or a URL for a command that the user will paste.
func shellWord(s string) string {
	if strings.HasPrefix(s, "-") {
		s = "./" + s
	}
	return escape.ShellWord(s)
}
