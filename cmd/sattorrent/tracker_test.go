package main

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

const plainTracker = "tracker --no-dht --state state --iface lo --listen 127.0.0.1:0 "

func TestAnOperatorsMistakeIsRefusedWithItsRemedy(t *testing.T) {
	workIn(t)
	o := startTracker(t, "--state running")
	for line, want := range map[string]string{
		plainTracker + "--public-host 127.0.0.1:6969":                          "--public-url",
		plainTracker + "--public-host https://127.0.0.1 --seed-host 127.0.0.1": "--public-url",
		plainTracker + "--public-host 0.0.0.0":                                 "--listen",
		plainTracker + "--seed-host 127.0.0.1:7":                               "--seed-port",
		plainTracker + "--public-url http://127.0.0.1/?x":                      "--public-url",
		plainTracker + "--public-url httpx://127.0.0.1":                        "--public-url",
		plainTracker + "--state redis://127.0.0.1:9/0":                         "--store",
		plainTracker + "--token a\x01b":                                        "control character",
		plainTracker + "--station-token a\x01b":                                "control character",
		plainTracker + "--private false":                                       "equals sign",
		plainTracker + "film.mkv":                                              "--publish",
		plainTracker + "--beam north,footprint=oslo,bergen":                    "footprint=bergen",
		"key --seal f.torrent":                                                 "--torrent",
		"passkey remove oslo":                                                  "revoke",
		"status --token a\x01b --tracker " + o.url:                             "control character",
		"status --tracker " + strings.Replace(o.url, "http", "https", 1):       "http://",
		"publish --tracker " + o.url + " " + o.url + "/f.torrent":              "save",
		"publish --tracker " + o.url + " magnet:?xt=urn:btih:" + o.key[:40]:    "save",
		"unpublish --tracker " + o.url + " none.torrent":                       "no such file",
	} {
		// A tracker that accepts the mistake would run for ever.
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		status, _, stderr := call(ctx, strings.Fields(line)...)
		cancel()
		if status != exitUsage || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d, want a message with %q: %s", line, status, want, stderr)
		}
	}
}

func TestATrackerWarnsOfWhatWillKeepSitesAway(t *testing.T) {
	workIn(t)
	writeCertificate()
	must.Do(os.WriteFile("list", []byte("film.mkv\n"), 0o600))
	const tls = "--tls-cert tracker.pem --tls-key tracker.key"
	for flags, want := range map[string]string{
		tls + " --public-host 127.0.0.2":      "certificate is not for",
		"--station":                           "--station-token",
		"--footprint oslo,bergen":             "one place",
		"--allow-list list":                   "names no torrent",
		tls:                                   "",
		tls + " --public-url https://a.test":  "",
		"--station --token x --beam north,":   "",
		"--public-host [::1] --footprint Rio": "",
	} {
		p := start(t, plainTracker+flags)
		p.await(`"ready"`)
		p.stop()
		if strings.Contains(p.String(), "WARN") != (want != "") || !strings.Contains(p.String(), want) {
			t.Errorf("%s: want the warning %q:\n%s", flags, want, p)
		}
	}
}

func TestAnAddressToListenOnNeedsNoPort(t *testing.T) {
	for text, want := range map[string]string{
		"7000":      ":7000",
		":7000":     ":7000",
		"127.0.0.1": "127.0.0.1:6969",
		"::1":       "[::1]:6969",
		"[::1]":     "[::1]:6969",
		"[::1]:7":   "[::1]:7",
	} {
		if got, err := listenAddress(text); err != nil || got.String() != want {
			t.Errorf("%q is %v: %v", text, got, err)
		}
	}
}

func TestATrackersURLReadsAsPeoplePasteIt(t *testing.T) {
	for text, want := range map[string]string{
		"host":                     "http://host:6969",
		"host:7":                   "http://host:7",
		":7":                       "http://127.0.0.1:7",
		"::1":                      "http://[::1]:6969",
		"[::1]":                    "http://[::1]:6969",
		"https://host/":            "https://host",
		"http://host:7/#film":      "http://host:7",
		"http://host:7/api/v1/?":   "http://host:7",
		"https://host/bt/announce": "https://host/bt",
		"http://host:7/6uepo3epnayi2ffd7lbuocxdgk/announce": "http://host:7",
	} {
		if got, err := trackerURL(text); err != nil || got.String() != want {
			t.Errorf("%q is %v: %v", text, got, err)
		}
	}
}
