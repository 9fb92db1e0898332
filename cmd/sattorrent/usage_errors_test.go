package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAMistakeOnTheCommandLineIsExplained(t *testing.T) {
	workOnSet(t)
	const add = "add --no-dht --timeout 1ms set.torrent "
	wantAnswers(t, exitUsage, map[string]string{
		add + "--traker x":        "did you mean --tracker?",
		add + "-tracker x":        "did you mean --tracker?",
		add + "--seed-time 30":    "missing unit",
		add + "--port 70000":      `"70000" is out of range`,
		add + "--dir --seed":      "--seed is a flag",
		add + "--seed yes":        "--flag=yes",
		"daemon --no-dht true":    "--flag=true",
		"daemon --no-dht got":     "takes no argument",
		"doctor a b":              "takes one torrent or none",
		"crate data --private":    `did you mean "create"?`,
		"version":                 "--version",
		"set.torrent":             "sattorrent add set.torrent",
		"download set.torrent":    "add",
		"completion bsh":          `did you mean "bash"?`,
		"passkey lst":             "list",
		"help crate":              `did you mean "create"?`,
		"help tracker everything": "backup",
	})
}

func TestATildeIsTheHomeFolderWhereNoShellExpandsIt(t *testing.T) {
	workOnSet(t)
	t.Setenv("HOME", absolute("data"))
	t.Setenv("USERPROFILE", absolute("data"))
	must.Do(os.WriteFile("data/my.toml", []byte(`dir = "~"`), 0o644))
	succeed(t, "verify set.torrent --dir=~/")
	succeed(t, "verify set.torrent --config=~/my.toml")
}

func TestHelpNeedsNoSettingsAndShowsAnExampleAndOneDefault(t *testing.T) {
	t.Setenv("SATTORRENT_CONFIG", "absent.toml")
	commands := regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`).FindAllStringSubmatch(succeed(t, "--help"), -1)
	if len(commands) < 10 {
		t.Fatal(commands)
	}
	needlessDefault := regexp.MustCompile(`.*(default.*\(default|\(default (0 |0s|\[\])).*`)
	for _, command := range commands {
		help := succeed(t, "help "+command[1])
		if !strings.Contains(help, "Examples:") {
			t.Errorf("%s has no example", command[1])
		}
		if line := needlessDefault.FindString(help); line != "" {
			t.Errorf("%s: %s", command[1], line)
		}
	}
}
