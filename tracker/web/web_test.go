package web

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
)

func mount(status func() api.Status) (get func(path string) *httptest.ResponseRecorder) {
	router := chi.NewRouter()
	Mount(router, status)
	return func(path string) *httptest.ResponseRecorder {
		answer := httptest.NewRecorder()
		router.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
		return answer
	}
}

func sampleStatus() api.Status {
	return api.Status{
		Time:      time.Now(),
		Announces: 7,
		Beams: []api.Beam{
			{Name: "east", Up: true, Rate: 800, Ceiling: 1600, Payload: 5, Station: "secret station"},
			{Name: "west"},
		},
		Torrents: []api.Torrent{
			{ID: "a", Name: "a \"film\"\xff", Dir: "/secret", Supply: api.Ready, Counts: api.Counts{api.Stuck: 2}},
			{ID: "b", Name: "secret name", InfoHash: "secret hash", Private: true},
		},
	}
}

func TestEveryFileOfTheDashboardIsServedUnderItsPolicy(t *testing.T) {
	get := mount(sampleStatus)
	for _, file := range must.Get(fs.ReadDir(assets, "assets")) {
		answer := get("/" + strings.TrimSuffix(file.Name(), "index.html"))
		if answer.Body.String() != string(must.Get(assets.ReadFile("assets/"+file.Name()))) {
			t.Errorf("%s is not served: status %d", file.Name(), answer.Code)
		}
		if policy := answer.Header().Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'self'") {
			t.Errorf("%s has the policy %q", file.Name(), policy)
		}
	}
}

func TestStrangersSeeNothingPrivate(t *testing.T) {
	get := mount(sampleStatus)
	for _, path := range []string{"/summary", "/metrics"} {
		if body := get(path).Body.String(); strings.Contains(body, "secret") || !strings.Contains(body, "private b") {
			t.Errorf("%s says:\n%s", path, body)
		}
	}
}

func TestTheMetricsFollowTheStatus(t *testing.T) {
	body := mount(sampleStatus)("/metrics").Body.String()
	for _, line := range []string{
		"# TYPE sattorrent_announces_total counter\nsattorrent_announces_total 7",
		"# TYPE sattorrent_peers gauge",
		`sattorrent_beam_up{beam="east"} 1`,
		`sattorrent_beam_up{beam="west"} 0`,
		`sattorrent_beam_capacity_bytes_per_second{beam="east"} 100`,
		`sattorrent_beam_ceiling_bytes_per_second{beam="east"} 200`,
		`sattorrent_beam_sent_bytes_total{beam="east",kind="payload"} 5`,
		`sattorrent_torrent_info{name="a \"film\"` + "\ufffd" + `",supply="ready",torrent="a"} 1`,
		`sattorrent_torrent_sites{state="stuck",torrent="a"} 2`,
	} {
		if !strings.Contains(body, line+"\n") {
			t.Error("they lack", line)
		}
	}
	if strings.Contains(body, `ceiling_bytes_per_second{beam="west"}`) {
		t.Error("a beam that finds its rate has a ceiling")
	}
}

func TestAskingOftenCausesLittleWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := 0
		get := mount(func() api.Status {
			calls++
			return sampleStatus()
		})
		for want := 1; want <= 2; want++ {
			get("/summary")
			get("/summary")
			if calls != want {
				t.Errorf("the status was made %d times, not %d", calls, want)
			}
			time.Sleep(2 * freshFor)
		}
	})
}
