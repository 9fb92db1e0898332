package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
)

type env map[string]string

func (e env) lookup(name string) (string, bool) {
	value, ok := e[name]
	return value, ok
}

func commands() map[string]*pflag.FlagSet {
	add := pflag.NewFlagSet("add", pflag.ContinueOnError)
	add.String("config", "", "")
	add.String("dir", ".", "")
	add.Int("port", 0, "")
	add.Float64("ratio", 0, "")
	add.Bool("no-dht", false, "")
	add.StringArray("peer", []string{"default"}, "")
	tracker := pflag.NewFlagSet("tracker", pflag.ContinueOnError)
	tracker.String("dir", ".", "")
	tracker.String("listen", "", "")
	return map[string]*pflag.FlagSet{"add": add, "tracker": tracker}
}

// run configures "add" and returns its changed flags as "name=value ...".
func run(t *testing.T, file string, vars env, args ...string) (string, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("my.toml", []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	all := commands()
	if vars["SATTORRENT_CONFIG"] == "" {
		args = append(args, "--config=my.toml")
	}
	if err := all["add"].Parse(args); err != nil {
		t.Fatal(err)
	}
	err := Apply(all["add"], "add", all, vars.lookup)
	var changed []string
	for _, flags := range all {
		flags.VisitAll(func(f *pflag.Flag) {
			if f.Changed && f.Name != "config" {
				changed = append(changed, f.Name+"="+f.Value.String())
			}
		})
	}
	return strings.Join(changed, " "), err
}

func TestEachFlagTakesItsStrongestSource(t *testing.T) {
	for name, c := range map[string]struct {
		file string
		vars env
		args []string
		want string
	}{
		"flag over variable":     {"port = 1", env{"SATTORRENT_PORT": "2"}, []string{"--port=3"}, "port=3"},
		"variable over file":     {"[add]\nno-dht = true", env{"SATTORRENT_NO_DHT": "false"}, nil, "no-dht=false"},
		"empty variable ignored": {"port = 1", env{"SATTORRENT_PORT": ""}, nil, "port=1"},
		"file named by variable": {"port = 1", env{"SATTORRENT_CONFIG": "my.toml"}, nil, "port=1"},
		"table over top level":   {"peer = ['a']\n[add]\npeer = ['b']", nil, nil, "peer=[b]"},
		"lists do not merge":     {"peer = ['a']", nil, []string{"--peer=b"}, "peer=[b]"},
		"other table ignored":    {"[tracker]\ndir = 'x'", nil, nil, ""},
	} {
		t.Run(name, func(t *testing.T) {
			if got, err := run(t, c.file, c.vars, c.args...); err != nil || got != c.want {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
		})
	}
}

func TestEveryFormOfTOMLReachesItsFlag(t *testing.T) {
	for file, want := range map[string]string{
		"":                          "",
		"no_dht = true":             "no-dht=true",
		"port = 6_881":              "port=6881",
		"port = 0x10":               "port=16",
		`port = "80"`:               "port=80",
		"ratio = 1_0.5":             "ratio=10.5",
		"peer = 'a'":                "peer=[a]",
		"peer = []":                 "peer=[]",
		"peer = [\n'a', # c\n'b',]": "peer=[a,b]",
		"add.port = 1":              "port=1",
		"add = { port = 1 }":        "port=1",
		`dir = 'C:\temp'`:           `dir=C:\temp`,
		`dir = "C:\\temp"`:          `dir=C:\temp`,
	} {
		if got, err := run(t, file, nil); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestMistakesNameTheFileTheLineAndTheKey(t *testing.T) {
	for file, want := range map[string][]string{
		"\n\nprot = 1":                 {"line 3", `"prot"`, `did you mean "port"`},
		"listen = 'x'":                 {"line 1", `"listen"`, "[tracker]"},
		"[tracker]\nlisen = 'x'":       {"line 2", `did you mean "listen"`},
		"port = 1\n[traker]":           {"line 2", "did you mean [tracker]"},
		"zzz.port = 1":                 {"line 1", "unknown table [zzz]"},
		"[add]\na.b = 1":               {"line 2", "do not nest"},
		"[[add]]":                      {"line 1", "single brackets"},
		"# c\nport = 'x'":              {"line 2", "port", "not a whole number"},
		"port = 99999999999999999999":  {"line 1", "port"},
		"no-dht = 'maybe'":             {"line 1", "no-dht", "true or false"},
		"dir = ['a']":                  {"line 1", "dir", "one value"},
		"peer = [['a']]":               {"line 1", "peer", "only strings"},
		"port = 1\nport = 2":           {"line 2", "port", "already"},
		"no-dht = true\nno_dht = true": {"line 2", "already set on line 1"},
		"config = 'b.toml'":            {"line 1", "cannot name another"},
		"dir =\u00a0'a'":               {"line 1", "non-breaking"},
		"dir = /srv":                   {"line 1", "dir", "quotes"},
		`dir = "C:\Users\me"`:          {"line 1", "dir", "single quotes"},
		`dir = "C:\temp\new"`:          {"line 1", "dir", "single quotes"},
		"\ndir = 'caf\xe9'":            {"line 2", "UTF-8"},
	} {
		_, err := run(t, file, nil)
		for _, part := range append(want, "my.toml") {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%q: error %v lacks %q", file, err, part)
			}
		}
	}
}

func TestBadVariableIsNamed(t *testing.T) {
	_, err := run(t, "", env{"SATTORRENT_PORT": "x"})
	if err == nil || !strings.Contains(err.Error(), "SATTORRENT_PORT") {
		t.Errorf("got %v", err)
	}
}

func TestFilesSavedOnWindowsReadTheSame(t *testing.T) {
	const clean = "dir = 'café'\r\nport = 1\r\n"
	files := []string{clean, "\ufeff" + clean}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			file, err := unicode.UTF16(order, bom).NewEncoder().String(clean)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
	}
	for _, file := range files {
		if got, err := run(t, file, nil); err != nil || got != "dir=café port=1" {
			t.Errorf("%q: got %q, %v", file, got, err)
		}
	}
}

func TestOversizedFileIsRefused(t *testing.T) {
	_, err := run(t, strings.Repeat("#", maxFileSize+1), nil)
	if err == nil || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestMissingFileIsAnError(t *testing.T) {
	vars := env{"SATTORRENT_CONFIG": filepath.Join(t.TempDir(), "absent.toml")}
	if _, err := run(t, "", vars); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
