package client

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestReportsUseAStreamWhereThePathAllowsOne(t *testing.T) {
	const receipt = "d11:interval msi7ee"
	for _, upgrades := range []bool{true, false} {
		keys := make(chan string, 3)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			keys <- must.Get(announce.ParseReport(must.Get(io.ReadAll(r.Body)))).Key
			if !upgrades {
				must.Get(io.WriteString(w, receipt))
				return
			}
			conn, _, err := http.NewResponseController(w).Hijack()
			must.Do(err)
			defer conn.Close()
			must.Get(io.WriteString(conn, "HTTP/1.1 101 \r\nConnection: Upgrade\r\nUpgrade: "+r.Header.Get("Upgrade")+"\r\n\r\n"))
			must.Do(upgrade.WriteFrame(conn, []byte(receipt)))
			if body, err := upgrade.ReadFrame(bufio.NewReader(conn)); err == nil {
				keys <- must.Get(announce.ParseReport(body)).Key
			}
		}))
		defer server.Close()
		intervals := make(chan int, 3)
		line := reportLine{client: server.Client(), url: server.URL, receive: func(r announce.Receipt) { intervals <- r.IntervalMS }}
		defer line.close()
		report := announce.Report{Identity: announce.Identity{Key: "k"}}
		must.Do(line.send(t.Context(), report))
		must.Do(line.send(t.Context(), report))
		sample.Eventually(t, "the stream to end", func() bool { return !line.open() })
		must.Do(line.send(t.Context(), report))
		if first, second, third := <-keys, <-keys, <-keys; first != "k" || (second == "") != upgrades || third != "k" || <-intervals != 7 {
			t.Errorf("upgrades: %v; the reports were named %q, %q and %q", upgrades, first, second, third)
		}
	}
}

func TestAReportHoldsTheChangesUnlessAPieceWasLost(t *testing.T) {
	was := inventory{bitfield.Of(4, 0), map[generation.Key]int{"a": 1, "b": 2}, map[int]bitfield.Bitfield{1: bitfield.Of(2, 0), 2: bitfield.Of(2, 0)}}
	is := inventory{bitfield.Of(4, 0, 1), map[generation.Key]int{"b": 2}, map[int]bitfield.Bitfield{2: bitfield.Of(2, 0)}}
	r := is.since(was)
	if deficit, withdrawn := r.Deficits["a"]; r.Full || !r.Pieces.Equal(bitfield.Of(4, 1)) || !withdrawn || deficit != 0 || len(r.Deficits)+len(r.Begun) != 2 {
		t.Errorf("%+v", r)
	}
	if r = was.since(is); !r.Full || !r.Pieces.Equal(was.have) {
		t.Errorf("%+v", r)
	}
}
