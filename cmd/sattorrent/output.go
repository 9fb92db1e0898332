package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/term"
)

// output is where a command's results and logs go.
type output struct {
	mu                       sync.Mutex // keeps results whole
	stdout                   io.Writer
	stderr                   *switchWriter
	terminal, logsAtTerminal bool
	json                     bool
	verbose                  bool
}

func newOutput(stdout, stderr io.Writer) *output {
	return &output{stdout: stdout, stderr: &switchWriter{to: stderr}, terminal: isTerminal(stdout), logsAtTerminal: isTerminal(stderr)}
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
	was, w.to = w.to, to
	return was
}

func (o *output) logger() *slog.Logger {
	level := slog.LevelInfo
	if o.verbose {
		level = slog.LevelDebug
	}
	return slog.New(slog.NewTextHandler(o.stderr, &slog.HandlerOptions{Level: level}))
}

// interactive reports whether results go to a person at a terminal.
func (o *output) interactive() bool {
	return o.terminal && !o.json
}

// divert sends all that is bound for the terminal through the progress bars, until restore is called.
func (o *output) divert(bars io.Writer) (restore func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	stdout, stderr := o.stdout, io.Writer(nil)
	if o.stdout = bars; o.logsAtTerminal {
		stderr = o.stderr.swap(bars)
	}
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if o.stdout = stdout; o.logsAtTerminal {
			o.stderr.swap(stderr)
		}
	}
}

// emit prints a result: as a line of JSON, or as its text.
func (o *output) emit(event fmt.Stringer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.json {
		fmt.Fprintln(o.stdout, event)
		return
	}
	encoder := json.NewEncoder(o.stdout)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(event) // a closed pipe must not stop a transfer
}

// printable keeps a stranger's text from steering the terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return ' '
		}
		return r
	}, s)
}

// shellWord quotes s for a command that the user will paste.
func shellWord(s string) string {
	if strings.HasPrefix(s, "-") {
		s = "./" + s
	}
	if regexp.MustCompile(`^[\w./:@%+=,-]+$`).MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(printable(s), "'", `'\''`) + "'"
}
