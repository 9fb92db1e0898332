package main

import (
	"bytes"
	"strings"
	"testing"
)

func TestLogsThatAreSentToAFileStayOutOfTheBars(t *testing.T) {
	var screen, file bytes.Buffer
	out := newOutput(&screen, &file)
	out.terminal = true
	_, end := percentBar(out, "hashing")
	out.logger().Warn("news")
	end()
	if !strings.Contains(file.String(), "news") {
		t.Errorf("the file has %q, and the screen %q", &file, &screen)
	}
}
