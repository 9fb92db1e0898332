package httpapi

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/uplink"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestRoutesAnswerAsClientsExpect(t *testing.T) {
	state := must.Get(bolt.Open(t.TempDir()))
	ready := make(chan struct{})
	defer state.Close()
	server := httptest.NewServer(&Handler{Tracker: must.Get(tracker.New(tracker.Config{Store: state})), Ready: ready})
	defer server.Close()
	check := func(method, path string, status int, want string) {
		t.Helper()
		request := must.Get(http.NewRequestWithContext(t.Context(), method, server.URL+path, nil))
		response, err := server.Client().Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body := string(must.Get(io.ReadAll(response.Body)))
		if response.StatusCode != status || !strings.Contains(body, want) {
			t.Errorf("%s: %d %q, want %d %q", path, response.StatusCode, body, status, want)
		}
	}
	check("GET", "/healthz", 200, "ok")
	check("GET", "/readyz", 503, "checking")
	close(ready)
	check("GET", "/readyz", 200, "ready")

	const first = "/announce?info_hash=twenty%20bytes%20of%20hash&peer_id=AAAAAAAAAAAAAAAAAAAA&port=258&left=0"
	const second = "/announce?info_hash=twenty+bytes+of+hash&peer_id=BBBBBBBBBBBBBBBBBBBB&port=259&left=5"
	check("GET", first, 200, "5:peers0:")
	check("GET", second, 200, "5:peers6:\x7f\x00\x00\x01\x01\x02")
	check("GET", second+"&compact=0", 200, "5:peersld2:ip9:127.0.0.17:peer id20:AAAAAAAAAAAAAAAAAAAA4:porti258eee")
	check("GET", second+"&compact=0&no_peer_id=1", 200, "5:peersld2:ip9:127.0.0.14:porti258eee")
	check("GET", "/scrape?info_hash=twenty+bytes+of+hash", 200,
		"d5:filesd20:twenty bytes of hashd8:completei1e10:downloadedi0e11:downloadersi1e10:incompletei1eeee")
	check("GET", first+"&event=stopped", 200, "interval")
	check("GET", second, 200, "5:peers0:")

	// A half-escaped hash, from three leechers that do not know the torrent's size.
	const hash = "info_hash=%a2%a1U7T%2b%22%92Z%d1%04%86%bfz%8b*%9cB%f0%d1"
	for i, left := range []string{"18446744073709551615", "-1", ""} {
		peer := "&port=" + "123"[i:i+1] + "&peer_id=" + strings.Repeat("CDE"[i:i+1], 20)
		check("GET", "/announce?"+hash+"&left="+left+peer, 200, "8:completei0e")
	}
	check("GET", "/scrape?"+hash, 200, "20:\xa2\xa1U7T+\"\x92Z\xd1\x04\x86\xbfz\x8b*\x9cB\xf0\xd1"+
		"d8:completei0e10:downloadedi0e11:downloadersi3e10:incompletei3e")

	check("GET", "/announce?info_hash=short", 200, "14:failure reason33:info_hash must be 20 bytes, not 5")
	check("GET", "/scrape", 200, "failure reason")
	check("POST", "/report", 400, "failure reason")
}

func TestOnlyARefusalForWantOfRoomSaysWhenToRetry(t *testing.T) {
	for err, want := range map[error]string{
		tracker.ErrTooFast: tracker.ErrTooFast.Error() + "e",
		tracker.ErrFull:    "8:retry ini2ee",
		tracker.ErrPasskey: "revokede",
	} {
		if got := string(failureBody(err)); !strings.HasSuffix(got, want) {
			t.Error(got)
		}
	}
}

// empty is a source that has nothing yet.
type empty struct{ tracker.Source }

func (empty) Have() bitfield.Bitfield { return bitfield.New(4) }
func (empty) Held() int64             { return 0 }

func TestAReportsStatusSaysWhatToDoNext(t *testing.T) {
	dir := t.TempDir()
	state := must.Get(bolt.Open(dir))
	path := filepath.Join(dir, "f")
	defer state.Close()
	must.Do(os.WriteFile(path, make([]byte, 64<<10), 0o600))
	metainfo := must.Get(torrentfile.Create(t.Context(), path, torrentfile.Options{PieceLength: 16 << 10}))
	torrent := must.Get(torrentfile.Parse(metainfo))
	beam := tracker.Beam{Uplink: uplink.New(uplink.Config{Sender: new(multicast.Memory), Rate: 1e6})}
	tr := must.Get(tracker.New(tracker.Config{Store: state, Beams: []tracker.Beam{beam}}))
	tr.Publish(tracker.Publication{Torrent: torrent, Source: empty{}, SeedID: [20]byte{9}})
	loopback := netip.MustParseAddr("127.0.0.1")
	owner := announce.Identity{InfoHash: torrent.InfoHash, Key: "k"}
	must.Get(tr.Announce(announce.Request{Identity: owner, Left: 1}, tracker.Caller{Remote: loopback}))
	report := func(peer byte, key string, pieces int, full bool) []byte {
		id := announce.Identity{InfoHash: torrent.InfoHash, PeerID: announce.PeerID{peer}, Key: key}
		r := announce.Report{Identity: id, Number: 1, Full: full, Hearing: true, Pieces: bitfield.New(pieces)}
		return r.Append(nil)
	}
	for _, c := range []struct {
		body   []byte
		status int
		want   string
	}{
		{report(0, "k", 4, false), 200, "9:want fulli1e"},
		{report(0, "k", 4, true), 200, "7:countedi1e"},
		{report(0, "k", 5, true), 400, "does not fit"},
		{report(0, "guess", 4, true), 403, "another client"},
		{report(1, "k", 4, true), 404, "announce first"},
		{make([]byte, announce.MaxReportSize+1), 413, "failure reason"},
	} {
		w := httptest.NewRecorder()
		(&Handler{Tracker: tr}).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/report", bytes.NewReader(c.body)))
		if w.Code != c.status || !strings.Contains(w.Body.String(), c.want) {
			t.Errorf("%d %q, want %d %q", w.Code, w.Body, c.status, c.want)
		}
	}

	// On a stream, only a report that changes the receipt is answered, and a bad one ends it.
	server := httptest.NewServer((&Handler{Tracker: tr}))
	defer server.Close()
	body := bytes.NewReader(report(0, "k", 4, true))
	request := must.Get(http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL+"/report", body))
	request.Header.Set("Connection", "Upgrade")
	request.Header.Set("Upgrade", announce.StreamProtocol)
	response, err := server.Client().Do(request)
	must.Do(err)
	defer response.Body.Close()
	for _, r := range []announce.Report{
		{Number: 2, Hearing: true, Pieces: bitfield.New(4)},
		{Number: 3, Pieces: bitfield.New(4)},
		{Number: 4},
	} {
		must.Do(upgrade.WriteFrame(response.Body.(io.Writer), r.Append(nil)))
	}
	receipts := string(must.Get(io.ReadAll(response.Body)))
	if !regexp.MustCompile(`(?s)^.d7:countedi1e[^c]*d7:countedi0e[^c]*$`).MatchString(receipts) {
		t.Errorf("the receipts are %q", receipts)
	}
}

func TestAHandlerNeedsOnlyATracker(t *testing.T) {
	for _, c := range []struct {
		private bool
		path    string
		status  int
	}{{false, "/readyz", 200}, {false, "/feed", 200}, {true, "/feed", 403}, {false, "/other", 404}} {
		h := &Handler{Tracker: must.Get(tracker.New(tracker.Config{Private: c.private}))}
		w := httptest.NewRecorder()
		h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, c.path, nil))
		if w.Code != c.status {
			t.Errorf("%+v: %d %q", c, w.Code, w.Body)
		}
	}
}

func TestOnlySoManyLargeReportsAreReadFromOneAddressAtOnce(t *testing.T) {
	var reads largeReads
	from := netip.MustParseAddr("192.0.2.1")
	// Each read starts the next, so that all are under way together.
	started := 0
	var readAnother func() ([]byte, error)
	readAnother = func() ([]byte, error) {
		started++
		if started > maxLarge {
			return nil, nil
		}
		return reads.read(from, largeReport+1, readAnother)
	}
	_, err := reads.read(from, -1, readAnother)
	if !errors.Is(err, errBusy) || started != maxLargeFromOne || reads.total != 0 {
		t.Errorf("%v after %d reads, of which %d still count", err, started, reads.total)
	}
}
