package lab

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

// A Process is a program started on a Host. Its methods are safe for concurrent use.
type Process struct {
	name           string
	cmd            *exec.Cmd
	started        time.Time
	output         *transcript
	stdout, stderr *lineWriter
	ended          chan struct{} // closed once the program has ended and all its output has been read

	mu   sync.Mutex
	peak units.Size // the most memory seen so far
	own  units.Size // the same without mapped files
}

func newProcess(name string, cmd *exec.Cmd, log io.Writer) *Process {
	output := &transcript{log: log, grown: make(chan struct{})}
	p := &Process{
		name:    name,
		cmd:     cmd,
		started: time.Now(),
		output:  output,
		stdout:  &lineWriter{to: output},
		stderr:  &lineWriter{to: output, stderr: true},
		ended:   make(chan struct{}),
	}
	cmd.Stdout = p.stdout
	cmd.Stderr = p.stderr
	cmd.WaitDelay = time.Second // a child left behind may hold the pipes open
	return p
}

// watch samples the program's memory until it ends, and then closes p.ended.
func (p *Process) watch() {
	reaped := make(chan struct{})
	go func() {
		_ = p.cmd.Wait() // ProcessState holds the outcome
		close(reaped)
	}()
	samples := time.NewTicker(100 * time.Millisecond)
	defer samples.Stop()
	for {
		select {
		case <-samples.C:
			p.sampleMemory()
		case <-reaped:
			p.stdout.flush()
			p.stderr.flush()
			close(p.ended)
			return
		}
	}
}

// WaitLine returns the first line, on stdout or stderr, that matches the regular expression, whether it was
// printed before the call or after. It fails if the program or ctx ends first.
func (p *Process) WaitLine(ctx context.Context, pattern string) (Line, error) {
	wanted, err := regexp.Compile(pattern)
	if err != nil {
		return Line{}, err
	}
	seen := 0
	for {
		// Read these before the lines, or the last lines could be missed.
		exited := p.Exited()
		expired := ctx.Err()
		lines, grown := p.output.since(seen)
		for _, line := range lines {
			if wanted.MatchString(line.Text) {
				return line, nil
			}
		}
		seen += len(lines)
		switch {
		case exited:
			return Line{}, p.failure(fmt.Errorf("no line matches %#q: %w", pattern, p.endedEarly()))
		case expired != nil:
			return Line{}, p.failure(fmt.Errorf("no line matches %#q: %w", pattern, expired))
		}
		select {
		case <-grown:
		case <-p.ended:
		case <-ctx.Done():
		}
	}
}

// Stdout returns the whole lines printed on stdout so far.
func (p *Process) Stdout() string { return p.output.text(false) }

// Stderr returns the whole lines printed on stderr so far.
func (p *Process) Stderr() string { return p.output.text(true) }

// Signal sends the program a signal.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Kill is kill -9, and returns once the program is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.ended
}

// Wait returns the exit status as a shell reports it: 128 plus its number if a signal ended the program. It
// fails only if ctx ends first.
func (p *Process) Wait(ctx context.Context) (int, error) {
	select {
	case <-p.ended:
	case <-ctx.Done():
	}
	if !p.Exited() {
		return 0, p.failure(fmt.Errorf("still running: %w", ctx.Err()))
	}
	if status, ok := p.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return p.cmd.ProcessState.ExitCode(), nil
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// PeakRSS is the most memory that the program has held. For one that has ended, it may miss the last tenth of a
// second. getrusage would not miss that, but its figure starts from the peak of the calling process.
func (p *Process) PeakRSS() units.Size {
	peak, _ := p.sampleMemory()
	return peak
}

// PeakOwn is like PeakRSS, but leaves out mapped files, such as the program itself, which are only the kernel's
// cache. It is the highest of ten samples a second.
func (p *Process) PeakOwn() units.Size {
	_, own := p.sampleMemory()
	return own
}

// sampleMemory reads the memory of a running program, and returns the highest values so far.
func (p *Process) sampleMemory() (peak, own units.Size) {
	if !p.Exited() {
		peak = p.memory("VmHWM:")
		own = p.memory("RssAnon:")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.peak = max(p.peak, peak)
	p.own = max(p.own, own)
	return p.peak, p.own
}

// memory returns a size from the program's status, or zero if it has ended.
func (p *Process) memory(label string) units.Size {
	rows, err := labelledRows(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), label)
	if err != nil {
		return 0
	}
	kib, err := column(rows[0], 0)
	if err != nil {
		return 0
	}
	return units.Size(kib << 10)
}

// ProcessorTime is what a running program has used so far, to a hundredth of a second.
func (p *Process) ProcessorTime() (used time.Duration) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	// The program's name is in brackets and may hold spaces, so the fields are counted from after it.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	const userTime, systemTime = 11, 12
	if len(fields) <= systemTime {
		return 0
	}
	for _, field := range []string{fields[userTime], fields[systemTime]} {
		ticks, _ := strconv.Atoi(field)
		used += time.Duration(ticks) * 10 * time.Millisecond
	}
	return used
}

func (p *Process) endedEarly() error { return fmt.Errorf("it ended with %v", p.cmd.ProcessState) }

// failure adds the program's name to err, and the last lines of its output, which usually hold the reason.
func (p *Process) failure(err error) error {
	return fmt.Errorf("%s: %w%s", p.name, err, p.output.tail(15))
}
