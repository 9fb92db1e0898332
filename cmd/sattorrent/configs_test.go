package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestTheExamplesLoadHoweverTheyAreSaved(t *testing.T) {
	examples := map[string]string{
		"lan.toml": "main 239.192.77.1:7777 200000000 [] false;",
		"two-beams.toml": "north 239.192.77.1:7777 36000000 [oslo tromsø AS64500] true;" +
			"south 239.192.77.2:7777 8000000 [lisbon AS64501] true;",
	}
	for name, want := range examples {
		t.Run(name, func(t *testing.T) {
			clean := must.Get(os.ReadFile("../../configs/" + name))
			windows := []byte(strings.ReplaceAll(string(clean), "\n", "\r\n"))
			workIn(t)
			writeCertificate()
			withBOM := append([]byte("\ufeff"), windows...)
			utf16 := must.Get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(windows))
			for _, text := range [][]byte{clean, withBOM, utf16} {
				must.Do(os.WriteFile("my.toml", text, 0o600))
				// These flags stand in for what only the operator's host has.
				const overrides = "--listen 127.0.0.1:0 --public-host 127.0.0.1 --iface lo --state state --dir data " +
					"--tls-cert tracker.pem --tls-key tracker.key"
				o := &operator{program: start(t, "tracker --config my.toml "+overrides)}
				o.awaitReady()
				got := ""
				status := lastEvent[statusEvent](t, o.do("status --json --config my.toml --ca tracker.pem"))
				for _, b := range status.Beams {
					got += fmt.Sprintf("%s %s %d %v %v;", b.Name, b.Group, b.Rate, b.Footprint, b.Remote)
				}
				o.stop()
				if got != want {
					t.Errorf("got %s", got)
				}
			}
		})
	}
}

func TestAWrongBeamIsNamed(t *testing.T) {
	workIn(t)
	for text, want := range map[string]string{
		"[[tracker.beam]]\nname='a'\n\ngruop='x'":        `line 4: unknown key "gruop"; did you mean "group"?`,
		"[[beam]]\nname='a'\n[[beam]]\nrate=36":          "line 4: rate",
		"[[beam]]\nname='a'\nrate=['1mbit','2mbit']":     "line 3: rate: takes one value",
		"[[beam]]\nrate='1mbit'":                         "beam 1 needs a name",
		"[[beam]]\nname='a'\n[[beam]]\nname='b'":         "both have the group",
		"beam=['a','A,group=239.0.0.1:1']":               "two beams are named",
		"beam=['a,carousel,broadcast=metadata']":         "beam a: --carousel needs",
		"[[tracker]]\nlisten='x'":                        "single brackets",
		"[[beam]]\nname='a'\nfootprint=['oslo',' ']\n":   "empty place",
		"[[beam]]\nname='a'\ngroup='232.1.1.1:7'\nttl=1": "SOURCE@",
	} {
		must.Do(os.WriteFile("my.toml", []byte(text), 0o600))
		wantFailure(t, exitUsage, want, "tracker --config my.toml --no-dht --iface nope0")
	}
}

func TestEveryOperatorsCommandFindsTheExamplesTracker(t *testing.T) {
	example := readText("../../configs/two-beams.toml")
	workIn(t)
	o := startTracker(t, "")
	local := strings.NewReplacer("https://tracker.example:6969", o.url, "/var/lib/sattorrent", "state")
	must.Do(os.WriteFile("my.toml", []byte(local.Replace(example)), 0o600))
	for line, want := range map[string]string{
		"key":                  o.key,
		"passkey add oslo":     o.url,
		"tracker backup saved": "wrote",
	} {
		if got := succeed(t, line+" --config my.toml"); !strings.Contains(got, want) {
			t.Errorf("%s: %s", line, got)
		}
	}
}
