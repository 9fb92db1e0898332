package main

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestWithoutATokenTheAPIAnswersThisHostAlone(t *testing.T) {
	workIn(t)
	o := startTracker(t, "")
	for want, cases := range map[int][][]string{
		http.StatusOK: {nil, {"Host", "localhost:1"}, {"Origin", o.url, "Sec-Fetch-Site", "same-origin"}},
		http.StatusForbidden: {
			{"Host", "rebound.example"},
			{"Origin", "http://other.example"},
			{"Origin", "null"},
			{"Origin", "http://127.0.0.1:1"},
			{"Sec-Fetch-Site", "same-site"},
			{"X-Forwarded-For", "192.0.2.1"},
		},
	} {
		for _, headers := range cases {
			if got, body := o.request("GET", "/api/v1/status", "", headers...); got != want {
				t.Errorf("%v: %d %s", headers, got, body)
			}
		}
	}
	testnet.IP(t, "addr", "add", "192.0.2.1/32", "dev", "lo")
	defer testnet.IP(t, "addr", "del", "192.0.2.1/32", "dev", "lo")
	o.url = "http://192.0.2.1:0"
	o.restart(t, "")
	for _, route := range []string{"/api/v1/status", "/api/v1/station"} {
		if got, _ := o.request("GET", route, "", "Host", "localhost"); got != http.StatusForbidden {
			t.Errorf("%s answers another address with %d", route, got)
		}
	}
}

func TestEveryDescribedRouteIsGuardedAndAnswersAsDescribed(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 100_000)
	o := startTracker(t, "--token sesame --station-token other")
	o.token = "sesame"
	hash := o.publish("f --tag a --beam main --start 0s --priority 3 --threshold 1 --carousel").InfoHash
	o.add("f.torrent", "x")[0].complete("f")
	_, text := o.request("GET", "/api/v1/openapi.yaml", "")
	spec := must.Get(openapi3.NewLoader().LoadFromData([]byte(text)))
	must.Do(spec.Validate(t.Context()))
	for _, schema := range spec.Components.Schemas { // so that a field which is not described fails
		schema.Value.AdditionalProperties.Has = new(false)
	}

	for _, method := range []string{"POST", "GET", "DELETE"} {
		for route, item := range spec.Paths.Map() {
			operation := item.GetOperation(method)
			path := "/api/v1" + strings.ReplaceAll(route, "{hash}", hash)
			if operation == nil || operation.Security != nil {
				continue
			}
			right, wrong := "Bearer sesame", "Bearer other"
			if route == "/station" {
				right, wrong = wrong, right
			}
			for _, token := range []string{"", "sesame", wrong} {
				if got, _ := o.request(method, path, "", "Authorization", token); got != http.StatusUnauthorized {
					t.Errorf("%s %s with %q: %d", method, route, token, got)
				}
			}
			request := `{"path":"f","tags":["a"]}`
			if route == "/passkeys" {
				path += "?site=oslo"
				request = `{"site":"oslo"}`
			}
			got, body := o.request(method, path, request, "Authorization", right)
			response := operation.Responses.Status(got)
			if route == "/station" {
				response = operation.Responses.Default()
			}
			if response == nil {
				t.Fatalf("%s %s: %d %s", method, route, got, body)
			}
			if content := response.Value.Content.Get("application/json"); content != nil {
				var decoded map[string]any
				must.Do(json.Unmarshal([]byte(body), &decoded))
				if err := content.Schema.Value.VisitJSON(decoded); err != nil {
					t.Errorf("%s %s: %v", method, route, err)
				}
			}
		}
	}
	for body, want := range map[string]string{
		`{"pth":"f"}`:                "pth",
		`{}`:                         "either",
		`{"metainfo":"PGh0bWw+"}`:    "web page",
		`{"path":"f","priority":-1}`: "priority",
	} {
		got, answer := o.request("POST", "/api/v1/publications", body, "Authorization", "bearer sesame")
		if got != http.StatusBadRequest || !strings.Contains(answer, want) {
			t.Errorf("%s: %d %s", body, got, answer)
		}
	}
}

func TestMetricsPassPromtoolAndThePublicViewHidesWhatIsPrivate(t *testing.T) {
	slowButRaced(t)
	testnet.Require(t, "promtool")
	workIn(t)
	writeRandom("data/hidden", 100_000)
	writeRandom("data/a\"b{c}", 100)
	o := startTracker(t, "")
	hash := o.publish("hidden --private --tag hidden").InfoHash
	o.do("publish -o other.torrent", "a\"b{c}")
	wantSky(t, "hidden", o.add("hidden.torrent --location hidden", "x", "y"))
	var metrics string
	eventually(t, "the metrics", func() bool {
		_, metrics = o.request("GET", "/metrics", "")
		return strings.Contains(metrics, "\nsattorrent_ground_saved_bytes_total 200000\n")
	})
	check := exec.Command("promtool", "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if output, err := check.CombinedOutput(); err != nil || len(output) > 0 {
		t.Errorf("%v: %s", err, output)
	}
	_, summary := o.request("GET", "/summary", "")
	for _, secret := range []string{"hidden", hash, "127.0.0.1", "data"} {
		if strings.Contains(summary, secret) {
			t.Errorf("%q is in the summary", secret)
		}
		// The metrics' own help has the word "data".
		if secret != "data" && strings.Contains(metrics, secret) {
			t.Errorf("%q is in the metrics", secret)
		}
	}
}

func TestOperatorStationAndSitesAllSpeakTLS(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeCertificate()
	writeRandom("data/f", 2<<20)
	o := startTracker(t, "--tls-cert tracker.pem --tls-key tracker.key --token sesame --station")
	o.token = "sesame"
	for args, want := range map[string]string{
		"--token sesame":                                          "--ca",
		"--ca tracker.pem --token guess":                          "token",
		"--ca tracker.pem --token sesame --beam south":            "main",
		"--tracker " + strings.Replace(o.url, "https", "http", 1): "https://",
	} {
		wantFailure(t, exitUsage, want, "uplink --iface lo --tracker "+o.url+" "+args)
	}
	t.Setenv("SATTORRENT_CA", "tracker.pem")
	station := start(t, "uplink --iface lo --token sesame --tracker "+o.url)
	station.await(`"connected"`)
	o.restart(t, "--tls-cert tracker.pem --tls-key tracker.key --token sesame --station")
	o.await("a station has connected")
	o.do("publish f")
	wantSky(t, "f", o.add("f.torrent", "x", "y"))
}
