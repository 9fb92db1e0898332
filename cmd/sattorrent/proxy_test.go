package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

// behindNginx returns the same tracker as it is reached through nginx. The directives are added after proxy_pass.
func (o *operator) behindNginx(t *testing.T, directives string) *operator {
	testnet.Require(t, "nginx")
	address := fmt.Sprint("127.0.0.1:", freePort())
	dir := t.TempDir()
	config := "daemon off; master_process off; pid nginx.pid; events {} http { access_log off;"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path " + kind + ";"
	}
	config += fmt.Sprintf("server { listen %s; location /bt/ { proxy_pass %s/; %s } } }", address, o.url, directives)
	must.Do(os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o644))
	nginx := exec.CommandContext(t.Context(), "nginx", "-e", "stderr", "-p", dir, "-c", "nginx.conf")
	must.Do(nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() }) // it is killed
	eventually(t, "nginx", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	proxied := *o
	proxied.url = "http://" + address + "/bt"
	return &proxied
}

func (o *operator) wantRefusals(routes ...string) {
	o.t.Helper()
	for _, route := range routes {
		method, path, _ := strings.Cut(route, " ")
		status, body := o.request(method, "/api/v1"+path, `{"site":"stranger"}`)
		if status != http.StatusForbidden || strings.Contains(body, must.Get(os.Getwd())) {
			o.t.Errorf("%s at %s: %d %.100q", route, o.url, status, body)
		}
	}
}

func TestAnAddressAloneGetsNoKeys(t *testing.T) {
	workIn(t)
	o := startTracker(t, "--station")
	keys := []string{"GET /backup", "GET /station", "POST /passkeys"}
	o.wantRefusals(keys...)
	o.behindNginx(t, "proxy_http_version 1.1;").wantRefusals(keys...)
	o.behindNginx(t, "").wantRefusals(append(keys, "GET /status", "POST /publications", "DELETE /passkeys")...)
}

func TestBehindAProxyTheAPIAnswersOnlyTheOperatorsCommands(t *testing.T) {
	slow(t)
	for name, flags := range map[string]func(*testing.T) string{
		"trusted": func(*testing.T) string { return "--trusted-proxy 192.0.2.1" },
		"redis":   func(t *testing.T) string { return "--trusted-proxy ::1 --store " + testnet.StartRedis(t).URL },
	} {
		t.Run(name, func(t *testing.T) {
			workIn(t)
			writeRandom("data/f", 1000)
			o := startTracker(t, "--station "+flags(t))
			o.wantRefusals("GET /status", "POST /publications", "GET /passkeys", "GET /jobs/1", "GET /backup")
			for _, at := range []*operator{o, o.behindNginx(t, "")} {
				for _, line := range []string{
					"publish f", "status f", "passkey add oslo", "passkey revoke oslo",
					"tracker backup b", "unpublish f",
				} {
					at.do(line)
				}
			}
			start(t, "uplink --iface lo --tracker "+o.url).await(`"connected"`)
		})
	}
}

func TestAPublicURLClosesTheAPIToAnAddressAlone(t *testing.T) {
	workIn(t)
	o := startTracker(t, "")
	direct := o.url
	o.restart(t, "--public-url http://127.0.0.1:1")
	o.url = direct
	o.wantRefusals("GET /status")
	o.do("status")

	must.Do(os.Remove("state/local.key"))
	wantAnswers(t, exitUsage, map[string]string{"status --tracker " + o.url: "with sudo"})
}

func TestAStationWithNoTokenComesBackAfterTheTrackerRestarts(t *testing.T) {
	workIn(t)
	o := startTracker(t, "--station")
	start(t, "uplink --iface lo --tracker "+o.url).await(`"connected"`)
	o.restart(t, "--station")
	o.await("a station has connected")
}

func TestAServerThatRepeatsATrackersRefusalGetsNothingMore(t *testing.T) {
	workIn(t)
	o := startTracker(t, "")
	status, refusal := o.request("GET", "/api/v1/backup", "")
	requests := make(chan *http.Request, 10)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests <- r
		w.WriteHeader(status)
		fmt.Fprint(w, refusal)
	}))
	defer other.Close()
	succeed(t, "tracker backup saved --tracker "+other.URL)
	if first := <-requests; len(requests) > 0 || first.Header.Get("Authorization") != "" {
		t.Errorf("it got %v, and %d more requests", first.Header, len(requests))
	}
}

func TestOnlyAURLOfThisHostLeadsToATrackerHere(t *testing.T) {
	testnet.IP(t, "addr", "add", "192.0.2.1/32", "dev", "lo")
	defer testnet.IP(t, "addr", "del", "192.0.2.1/32", "dev", "lo")
	for host, want := range map[string]bool{"localhost": true, "::1": true, "192.0.2.1": true, "192.0.2.2": false} {
		if got := (remote{base: must.Get(trackerURL(host))}).onThisHost(t.Context()); got != want {
			t.Errorf("%s is on this host: %t", host, got)
		}
	}
}

// writeSparse makes a file that takes long to hash, but takes no disk space.
func writeSparse(path string, size int64) {
	must.Do(os.WriteFile(path, nil, 0o644))
	must.Do(os.Truncate(path, size))
}

func TestAPublicationOutlastsARequestThatAProxyEnds(t *testing.T) {
	slow(t)
	workIn(t)
	writeSparse("data/big", 256<<20)
	o := startTracker(t, "--token sesame")
	o.token = "sesame"
	proxied := o.behindNginx(t, "proxy_read_timeout 20ms;")
	body := asJSON(api.Request{Path: "big"})
	status, _ := proxied.request("POST", "/api/v1/publications", body, "Authorization", "Bearer sesame")
	if status != http.StatusGatewayTimeout {
		t.Fatal("the proxy answers", status)
	}
	eventually(t, "the publication", func() bool { return len(o.status().Torrents) == 1 })
}

func TestPublishWaitsThroughAProxyShowsItsWorkAndCanBeCalledOff(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeSparse("data/big", 1<<40)
	o := startTracker(t, "--token sesame")
	o.token = "sesame"
	line := "publish big --token sesame --tracker " + o.behindNginx(t, "proxy_read_timeout 5s;").url
	first := start(t, line)
	first.await("the tracker is hashing")
	second := start(t, line) // which waits behind the first
	second.await("the tracker is checking")

	must.Do(os.Remove("data/big"))
	writeRandom("data/big", 1000)
	if status := first.stop(); status != exitInterrupted {
		t.Error("the status is", status)
	}
	o.await("called off")
	second.await(`"event":"published"`)
	succeed(t, "verify big.torrent --dir data")
}

func TestPublishTellsWhyALongPublicationFailed(t *testing.T) {
	slow(t)
	workIn(t)
	writeSparse("data/big", 1<<40)
	o := startTracker(t, "")
	p := start(t, "publish big --tracker "+o.url)
	p.await("the tracker is hashing")
	must.Do(os.Truncate("data/big", 0))
	p.await("the file changed")
}
