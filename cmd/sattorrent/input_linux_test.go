package main

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestHugeFilesEndlessDevicesAndUnusedPipesAreRefused(t *testing.T) {
	slow(t)
	workIn(t)
	must.Do(os.WriteFile("huge", nil, 0o600))
	must.Do(os.Truncate("huge", 6<<30))
	must.Do(syscall.Mkfifo("pipe", 0o600))
	const tracker = "tracker --no-dht --state state --listen 127.0.0.1:0 --broadcast off "
	lines := []string{
		tracker + "--asn-db FILE",
		tracker + "--locations FILE",
		tracker + "--allow-list FILE",
		tracker + "--tls-cert FILE --tls-key FILE",
		"status --ca FILE",
		"status --config FILE",
		"receive --key-file FILE --key " + strings.Repeat("0", 64),
		"sim FILE",
		"info FILE",
		"tracker restore FILE --state restored",
	}
	refuse := func(line, file, cause string) {
		if strings.Contains(line, "restore") {
			cause = "backup"
		}
		status, _, stderr := call(t.Context(), strings.Fields(strings.ReplaceAll(line, "FILE", file))...)
		if status != exitUsage || !strings.Contains(stderr, file) || !strings.Contains(stderr, cause) {
			t.Errorf("%s with %s: status %d: %.200s", line, file, status, stderr)
		}
	}
	var waiting sync.WaitGroup // each command waits a while for the pipe's writer, so they all wait at once
	for _, line := range lines {
		waiting.Go(func() { refuse(line, "pipe", "nothing writes") })
	}
	for _, line := range lines {
		refuse(line, "huge", "limit")
		refuse(line, "/dev/zero", "limit")
	}
	waiting.Wait()
}

func TestAPipeThatIsWrittenToIsRead(t *testing.T) {
	workIn(t)
	writeRandom("f", 100)
	succeed(t, "create f")
	must.Do(syscall.Mkfifo("pipe", 0o600))
	reader := start(t, "info pipe")
	// This open succeeds only once the reader has the pipe open, so the writer comes second.
	var writer *os.File
	eventually(t, "the reader", func() bool {
		writer, _ = os.OpenFile("pipe", os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return writer != nil
	})
	must.Get(writer.Write(must.Get(os.ReadFile("f.torrent"))))
	writer.Close()
	reader.await(`"name":"f"`)
}

func TestSmallTOMLFilesCannotCostMuch(t *testing.T) {
	slow(t)
	workIn(t)
	numbered := func(format string, count int) string {
		var text strings.Builder
		for i := range count {
			fmt.Fprintf(&text, format, i)
		}
		return text.String()
	}
	for name, text := range map[string]string{
		"keys":          numbered("k%d=1\n", 90_000),
		"tables":        numbered("[t%d]\n", 90_000),
		"array tables":  numbered("[[t%d]]\n", 80_000),
		"inline keys":   "a={" + numbered("k%d=1,", 90_000) + "z=1}",
		"dotted key":    strings.Repeat("a.", 400_000) + "a=1",
		"dotted table":  "[" + strings.Repeat("a.", 400_000) + "a]",
		"nested tables": "a=" + strings.Repeat("{a=", 9000) + "1" + strings.Repeat("}", 9000),
		"long key":      strings.Repeat("k", 900_000) + "=1",
		"long list":     "a=[" + strings.Repeat("1,", 400_000) + "]",
	} {
		must.Do(os.WriteFile("f.toml", []byte(text), 0o600))
		for _, line := range []string{"sim f.toml", "status --config f.toml"} {
			began := time.Now()
			status, _, stderr := call(t.Context(), strings.Fields(line)...)
			if status != exitUsage || !strings.Contains(stderr, "the limit of") || len(stderr) > 300 {
				t.Errorf("%s, %s: status %d after %v: %.200s", name, line, status, time.Since(began), stderr)
			}
		}
	}
}
