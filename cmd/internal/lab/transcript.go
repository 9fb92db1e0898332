package lab

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

// A Line is one line of a program's output.
type Line struct {
	Text string    // without its newline
	At   time.Time // when it was read

	stderr bool
}

// A transcript is both streams of a program's output, in the order of their arrival.
type transcript struct {
	log io.Writer // it gets a copy of each line, and must be safe for concurrent use

	mu    sync.Mutex
	lines []Line
	grown chan struct{} // closed and replaced by each new line
}

func (t *transcript) add(line Line) {
	fmt.Fprintln(t.log, line.At.Format("15:04:05.000"), line.Text)

	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = append(t.lines, line)
	close(t.grown)
	t.grown = make(chan struct{})
}

// since returns all but the first n lines, and a channel that is closed when there are more.
func (t *transcript) since(n int) ([]Line, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lines[n:], t.grown
}

// text returns all the lines of one stream.
func (t *transcript) text(stderr bool) string {
	var text strings.Builder
	lines, _ := t.since(0)
	for _, line := range lines {
		if line.stderr == stderr {
			fmt.Fprintln(&text, line.Text)
		}
	}
	return text.String()
}

// tail formats the last n lines to follow an error message.
func (t *transcript) tail(n int) string {
	var text strings.Builder
	lines, _ := t.since(0)
	for _, line := range lines[max(0, len(lines)-n):] {
		fmt.Fprintf(&text, "\n\t%s", line.Text)
	}
	return text.String()
}

// A lineWriter cuts one stream into lines.
type lineWriter struct {
	to      *transcript
	stderr  bool
	partial []byte // the start of a line whose end has not come yet
}

func (w *lineWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		w.partial = append(w.partial, piece...)
		if piece[len(piece)-1] == '\n' {
			w.flush()
		}
	}
	return len(data), nil
}

func (w *lineWriter) flush() {
	if len(w.partial) > 0 {
		w.to.add(Line{Text: strings.TrimSuffix(string(w.partial), "\n"), At: time.Now(), stderr: w.stderr})
		w.partial = w.partial[:0]
	}
}
