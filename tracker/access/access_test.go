package access

import (
	"context"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestForwardedAddressesAreReadFromTheRightAndOnlyFromProxies(t *testing.T) {
	var proxies Proxies
	must.Do(proxies.Set("10.0.0.0/24, fd00::1"))
	for _, c := range []struct{ from, forwarded, want string }{
		{"192.0.2.1", "192.0.2.9", "192.0.2.1"},
		{"10.0.0.1", "", "10.0.0.1"},
		{"10.0.0.1", "192.0.2.8, 192.0.2.9", "192.0.2.9"},
		{"10.0.0.1", "192.0.2.8|192.0.2.9:80,10.0.0.2", "192.0.2.9"},
		{"fd00::1", "[2001:db8::1]:80", "2001:db8::1"},
		{"10.0.0.1", "192.0.2.8, unknown", "10.0.0.1"},
		{"10.0.0.1", "::ffff:192.0.2.9", "192.0.2.9"},
	} {
		header := http.Header{"X-Forwarded-For": strings.Split(c.forwarded, "|")}
		if got := proxies.Client(netip.MustParseAddr(c.from), header); got.String() != c.want {
			t.Errorf("%+v: %v", c, got)
		}
	}
}

func TestAListReadsAsPeopleKeepOne(t *testing.T) {
	const hash = "b7760aa178932030c847dcdf8eaebf560a1bd16c"
	path := filepath.Join(t.TempDir(), "list")
	for _, text := range []string{
		hash,
		"\ufeff# ours\r\n\r\n " + strings.ToUpper(hash) + "  film.mkv\r\n",
		"name;hash\n\"a film\";\"" + hash + "\"\n;\n",
		hash + strings.Repeat("00", 12),
		"magnet:?xt=urn:btih:" + hash + "&dn=x",
		"magnet:?xt=urn:btih:w53avilysmqdbsch3tpy5lv7kyfbxulm",
		"magnet:?xt=urn:btmh:1220" + hash + strings.Repeat("00", 12),
	} {
		must.Do(os.WriteFile(path, []byte(text), 0o600))
		list, err := ReadList(path)
		if _, ok := list[must.Get(torrentfile.ParseHash(hash))]; !ok || len(list) != 1 {
			t.Errorf("%q: %v, %v", text, list, err)
		}
	}
	for _, text := range []string{"\n" + hash[1:], hash + "\nfilm.mkv"} {
		must.Do(os.WriteFile(path, []byte(text), 0o600))
		if _, err := ReadList(path); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAListIsReadAgainAndABrokenOneChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "list")
		sizes := make(chan int, 9)
		must.Do(os.WriteFile(path, nil, 0o600))
		_, watch, err := Watch(path, nil)
		must.Do(err)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go watch(ctx, func(l List) { sizes <- len(l) })
		a := strings.Repeat("a", 40)
		b := strings.Repeat("b", 40)
		for _, text := range []string{a, a + "\nbbb", a + "\n" + b} {
			must.Do(os.WriteFile(path, []byte(text), 0o600))
			time.Sleep(5 * pollInterval)
		}
		if len(sizes) != 2 || <-sizes != 1 || <-sizes != 2 {
			t.Error("want a list of one, and then of two")
		}
	})
}

func TestATorrentOrAFolderOfThemIsAList(t *testing.T) {
	t.Chdir(t.TempDir())
	must.Do(os.WriteFile("f", []byte("data"), 0o600))
	must.Do(os.WriteFile("f.torrent", must.Get(torrentfile.Create(t.Context(), "f", torrentfile.Options{})), 0o600))
	hash := must.Get(torrentfile.Load("f.torrent")).InfoHash
	for _, path := range []string{"f.torrent", "."} {
		list, err := ReadList(path)
		if _, ok := list[hash]; !ok {
			t.Errorf("%s: %v, %v", path, list, err)
		}
	}
}
