package main

import (
	"encoding/csv"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestNoMessageCanControlTheTerminal(t *testing.T) {
	workIn(t)
	const controls = "\x1b\r\x7f\u009b\u202e"
	const name = "a" + controls + "\nforged"
	writeRandom("data/f", 100)
	for _, args := range [][]string{
		{"--" + name + "\xff"},
		{"info", "-\x1b"},
		{"info", name + "\xff"},
		{"info", "--config", name + "\xff", "f"},
		{"create", "data/f", "-o", name},
		{"create", "data/f", "-o", name, "--json"},
		{"add", "--no-dht", "--cache", name + "\xff", "missing"},
		{"add", "--no-dht", "--tracker", "http://a\u009b\u202e", "missing"},
	} {
		_, stdout, stderr := call(t.Context(), args...)
		text := stdout + stderr
		unsafe := strings.ContainsAny(text, controls) || strings.Contains(text, "\nforged") || !utf8.ValidString(text)
		if unsafe || !strings.Contains(text, `\`) {
			t.Errorf("%q printed %q", args, text)
		}
	}
	_, stdout, _ := call(t.Context(), "create", "data/f", "-o", name, "--json")
	if got := lastEvent[struct{ Torrent string }](t, stdout).Torrent; got != name {
		t.Errorf("JSON names %q, want %q", got, name)
	}
}

// paste runs a printed command in each shell, with this program as sattorrent.
func paste(t *testing.T, command string) {
	t.Helper()
	for _, shell := range []string{"sh", "bash"} {
		testnet.Require(t, shell)
		cmd := exec.CommandContext(t.Context(), shell, "-c", `sattorrent() { "$0" "$@"; }; `+command)
		cmd.Args = append(cmd.Args, must.Get(os.Executable()))
		cmd.Env = append(os.Environ(), asProgram+"=1")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %s: %v: %s", shell, command, err, output)
		}
	}
}

func TestPrintedCommandsWorkWhenPasted(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/set/f", 100)
	o := startTracker(t, "--broadcast off")
	for _, name := range []string{"-f", `it's "$x" \`, "a\nb\n", "-\r\x1b\xff"} {
		lines := strings.Split(strings.TrimSpace(o.do("publish data/set -o", "./"+name)), "\n")
		paste(t, lines[len(lines)-1]+" --no-dht --dir data --timeout 1m")

		dir := "in" + name
		writeRandom(filepath.Join(dir, "set/f"), 100)
		_, _, stderr := call(t.Context(), "verify", "./"+name, "--dir", filepath.Join(dir, "set"))
		_, advice, _ := strings.Cut(stderr, "give --dir ")
		advice, _, _ = strings.Cut(advice, "\n")
		paste(t, "sattorrent verify "+shellWord(name)+" --dir "+advice)
	}
}

func TestTheSimulatorsCSVHoldsNoFormula(t *testing.T) {
	workIn(t)
	names := []string{"=1+1", "+1", "-1", "@SUM(A1)", " =1"}
	scenario := "sites = 2\nsize = '1 MiB'\n"
	for _, name := range names {
		scenario += "[[case]]\nname = '" + name + "'\n"
	}
	must.Do(os.WriteFile("s.toml", []byte(scenario), 0o600))
	succeed(t, "sim s.toml --csv rows.csv")
	rows := must.Get(csv.NewReader(strings.NewReader(readText("rows.csv"))).ReadAll())
	for i, name := range names {
		if got := rows[i+1][0]; got != "'"+name {
			t.Errorf("%q became %q", name, got)
		}
	}
}
