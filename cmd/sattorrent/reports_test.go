package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

const passUpgrade = `proxy_http_version 1.1;
	proxy_set_header Upgrade $http_upgrade;
	proxy_set_header Connection upgrade;`

// startBroadcastOnly starts a tracker whose seed is too slow to matter. It publishes bare.torrent, which names none.
func startBroadcastOnly(t *testing.T) *operator {
	workIn(t)
	writeRandom("data/f", 1<<20)
	succeed(t, "create data/f -o bare.torrent")
	o := startTracker(t, "--threshold 1 --upload-limit 1kbit")
	o.do("publish bare.torrent --dir data -o sites.torrent")
	return o
}

func TestReportsGetThroughNginxAndTheDoctorSaysHow(t *testing.T) {
	slow(t)
	o := startBroadcastOnly(t)
	announceAlone := fmt.Sprintf("location = /bt/announce { return 302 %s/announce?$args; } return 404;", o.url)
	reportsAlone := fmt.Sprintf("if ($request_method = POST) { return 303 %s/report; }", o.url)
	for name, c := range map[string]struct{ directives, finding string }{
		"passes the upgrade":     {passUpgrade, "on a stream"},
		"strips it":              {"", "does not reach the tracker"},
		"refuses it":             {"if ($http_upgrade) { return 400; }", "400 Bad Request"},
		"redirects all":          {fmt.Sprintf("rewrite ^/bt(.*) %s$1 permanent;", o.url), "on a stream"},
		"redirects the announce": {announceAlone, "on a stream"},
		"redirects the reports":  {reportsAlone, "on a stream"},
	} {
		t.Run(name, func(t *testing.T) {
			source := "bare.torrent --tracker " + o.behindNginx(t, c.directives).url + "/announce"
			wantSky(t, "f", []*program{start(t, "add --no-dht --iface lo "+source, "--dir", name)})
			_, findings, _ := call(t.Context(), strings.Fields("doctor --iface lo --time 1ms "+source)...)
			if !strings.Contains(findings, "reports reach") || !strings.Contains(findings, c.finding) {
				t.Error(findings)
			}
		})
	}
}

func TestASiteAndTheDoctorNameWhatStopsReports(t *testing.T) {
	slow(t)
	o := startBroadcastOnly(t)
	var mended atomic.Bool
	tracker := httputil.NewSingleHostReverseProxy(must.Get(url.Parse(o.url)))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost && !mended.Load() {
			w.WriteHeader(http.StatusMethodNotAllowed)
		} else {
			tracker.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(proxy.Close)
	through := " --iface lo --tracker " + proxy.URL + "/announce"
	site := start(t, "add bare.torrent --no-dht --dir copy"+through)
	wantAnswers(t, exitFailed, map[string]string{"doctor bare.torrent --time 1ms" + through: "405 Method Not Allowed"})
	site.await("reports do not reach the tracker.*405 Method Not Allowed")

	mended.Store(true)
	site.await("reports reach the tracker again")
	wantSky(t, "f", []*program{site})
	hash := o.status().Torrents[0].InfoHash
	_, findings, _ := call(t.Context(), strings.Fields(fmt.Sprint("doctor --time 1ms ", hash, through))...)
	if !strings.Contains(findings, "reports reach") {
		t.Error("given only a hash, the doctor finds:", findings)
	}
}
