package main

import (
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/config"
	"github.com/sattorrent/sattorrent/cmd/internal/sim"
	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/locate"
)

func FuzzWhatIsTypedIsRefusedOrPrintsAsItReads(f *testing.F) {
	for _, seed := range []string{
		"36 Mbit/s", "4.5MB/s", "512KiB", "2.5%", "auto", "AF41",
		"192.0.2.1@232.1.1.1:7777", "[ff15::77]:7777", "https://[::1]:6969/announce", "10.0.0.0/24, [::1]:80",
		"2030-01-31 02:00 +01:00", "in 2h", "1h30.5m",
		"north,rate=8mbit,footprint=AS64500/oslo,carousel", "1,2-3", "*.pdf", strings.Repeat("ab", 32),
	} {
		f.Add(seed)
	}
	folder := &torrentfile.Torrent{Files: []torrentfile.File{{Path: "t/a.pdf"}, {Path: "t/b"}, {Path: "t/sub/c"}}}
	f.Fuzz(func(t *testing.T, text string) {
		for _, value := range []pflag.Value{
			new(units.Rate),
			new(units.Size),
			new(units.Share),
			new(rate),
			new(threshold),
			new(multicast.Group),
			new(multicast.DSCP),
		} {
			if value.Set(text) != nil {
				continue
			}
			// What is printed may be rounded, which can take the very largest values out of range.
			printed := value.String()
			if value.Set(printed) != nil && len(printed) < 12 {
				t.Errorf("%q is a %s, and prints as %q, which is not", text, value.Type(), printed)
			}
		}
		if beams := new(beamList); beams.Set(text) == nil {
			_, _ = beams.resolve(defaultBeam())
		}
		if theirs, err := time.ParseDuration(text); err == nil && text[0] != '-' {
			if ours, err := units.ParseDuration(text); err != nil || (ours-theirs).Abs() > theirs/1e9+time.Microsecond {
				t.Errorf("%q is %v to Go, and here %v: %v", text, theirs, ours, err)
			}
		}
		if u, err := trackerURL(text); err == nil && u.Hostname() == "" {
			t.Errorf("%q is a tracker with no host", text)
		}
		_, _ = units.ParseTime(text, time.Unix(1.8e9, 0))
		_, _ = keytext.ParsePublic(text)
		_, _ = folder.Select([]string{text}, 1)
		place.Parse(text)
		proxies := access.Proxies{netip.MustParsePrefix("10.0.0.0/8")}
		_ = proxies.Set(text)
		if !proxies.Client(netip.MustParseAddr("10.0.0.1"), http.Header{"X-Forwarded-For": {text}}).IsValid() {
			t.Error("a forwarded request has no client")
		}
	})
}

func FuzzATextFileIsReadOrNamedInTheError(f *testing.F) {
	for _, example := range []string{"lan.toml", "two-beams.toml", "sim/xor.toml"} {
		f.Add(must.Get(os.ReadFile("../../configs/" + example)))
	}
	for _, seed := range []string{
		"range,place\n10.0.0.0/8,AS64500\n10.1.0.1-10.1.0.9;oslo\n", "seal-" + strings.Repeat("ab", 32) + " # all\n",
		"\xff\xfea\x00=\x001\x00", "magnet:?xt=urn:btih:" + strings.Repeat("0a", 20),
	} {
		f.Add([]byte(seed))
	}
	path := filepath.Join(f.TempDir(), "their-file")
	f.Fuzz(func(t *testing.T, data []byte) {
		must.Do(os.WriteFile(path, data, 0o600))
		flags := trackerCommand(newOutput(io.Discard, io.Discard)).Flags()
		flags.String("config", path, "")
		var errs [5]error
		noVariables := func(string) (string, bool) { return "", false }
		errs[0] = config.Apply(flags, "tracker", map[string]*pflag.FlagSet{"tracker": flags}, noVariables)
		_, errs[1] = sim.Load(path)
		_, errs[2] = access.ReadList(path)
		_, errs[3] = locate.Open(path, "")
		_, errs[4] = keytext.ReadSecrets(path)
		for _, err := range errs {
			if err != nil && !strings.Contains(err.Error(), path) {
				t.Errorf("%v does not name the file", err)
			}
		}
	})
}
