package escape

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestLinesShowWhatTheyEscape(t *testing.T) {
	const text, want = "é\x1b[2J\r\n\x7f\u009b\u202e\xff\ufffd", `é\x1b[2J\r\n\x7f\u009b\u202e\xff` + "\ufffd"
	if got := Line(text); got != want || Line(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestShellsReadAWordBack(t *testing.T) {
	words := []string{
		"", "plain", "-f", "-\r", "=ls", "~", "a b", "it's", `"$(id)" $HOME * \n`, "`id`", "a\nb", "end\n\n", "\n",
		"100%s\\n\t1", "\u202eé'!!\"$x)",
	}
	for b := 1; b < 256; b++ {
		words = append(words, string([]byte{byte(b)}), string([]byte{1, byte(b), '7'}))
	}
	script := `printf '%s\0'`
	for _, word := range words {
		script += " " + ShellWord(word)
	}
	if Line(script) != script {
		t.Errorf("the command is not printable: %q", script)
	}
	for _, shell := range []string{"sh", "bash"} {
		testnet.Require(t, shell)
		output, err := exec.Command(shell, "-c", script).Output()
		got := strings.Split(strings.TrimSuffix(string(output), "\x00"), "\x00")
		if err != nil || !slices.Equal(got, words) {
			t.Errorf("%s: %v: got %q, want %q", shell, err, got, words)
		}
	}
}
