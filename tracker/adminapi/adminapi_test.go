package adminapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/uplink/station"
)

var (
	filmHash  = torrentfile.Hash{1}
	otherHash = torrentfile.Hash{2}
)

// library is a backend with two publications, a site named oslo and a beam named east.
type library struct {
	hashing chan struct{} // the path "slow" is published once this is closed
}

func (library) Status(sites int) api.Status {
	return api.Status{Peers: sites, Torrents: []api.Torrent{
		{InfoHash: filmHash.String(), Dir: "/srv", Name: "film"},
		{InfoHash: torrentfile.Hash{3}.String(), Dir: "/srv", Name: "map"},
	}}
}

func (library) Find(path string) (string, error) { return "/srv/" + path, nil }

func (l library) Publish(ctx context.Context, r api.Request) (hash torrentfile.Hash, created bool, err error) {
	switch r.Path {
	case "outside":
		return hash, false, api.Refuse(api.ErrForbidden, errors.New("it is outside"))
	case "broken":
		return hash, false, errors.New("the disk is full")
	case "slow":
		r.Progress(1, 2)
		select {
		case <-l.hashing:
		case <-ctx.Done():
			return hash, false, ctx.Err()
		}
	}
	return filmHash, r.Path != "film", nil
}

func (l library) Unpublish(hash torrentfile.Hash) error {
	_, _, err := l.Metainfo(hash)
	return err
}

func (library) Metainfo(hash torrentfile.Hash) (name string, data []byte, err error) {
	if hash != filmHash {
		return "", nil, api.NotPublished(hash)
	}
	return "a \"film\"\r\n", []byte("d4:infoe"), nil
}

func (library) Passkeys() api.Passkeys { return api.Passkeys{Sites: []api.Passkey{{Site: "oslo"}}} }

func (library) Grant(site string) (api.Passkey, error) {
	if site == "oslo" {
		return api.Passkey{}, api.Refuse(api.ErrInvalid, errors.New("it has one"))
	}
	return api.Passkey{Site: site, Passkey: "new"}, nil
}

func (library) Revoke(site string) error {
	if site != "oslo" {
		return api.ErrNotFound
	}
	return nil
}

func (library) Backup(w io.Writer) error {
	_, err := io.WriteString(w, "the keys")
	return err
}

func (library) Station(beam string) (*station.Remote, error) {
	if beam != "east" {
		return nil, api.ErrNotFound
	}
	return new(station.Remote), nil
}

// newRequest makes a request from this host. The line is a method, a target and perhaps a body. The headers are
// names and values in turn.
func newRequest(line string, headers ...string) *http.Request {
	method, rest, _ := strings.Cut(line, " ")
	target, body, _ := strings.Cut(rest, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.RemoteAddr = "127.0.0.1:50000"
	r.Host = "localhost:6969"
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	return r
}

// expect checks the status code of an answer, and that its body contains a text.
func expect(t *testing.T, h http.Handler, r *http.Request, code int, text string) *httptest.ResponseRecorder {
	t.Helper()
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, r)
	if answer.Code != code || !strings.Contains(answer.Body.String(), text) {
		t.Errorf("%s %s %v answers %d %s, want %d and %q",
			r.Method, r.URL, r.Header, answer.Code, answer.Body, code, text)
	}
	return answer
}

func TestEachRouteAnswersWithWhatTheBackendSays(t *testing.T) {
	a := Open(library{}, Options{})
	defer a.Close()
	film := "/publications/" + filmHash.String()
	other := "/publications/" + otherHash.String()
	for _, c := range []struct {
		request string
		code    int
		text    string
	}{
		{"GET /openapi.yaml", 200, "openapi:"},
		{"GET /absent", 404, "no such route"},
		{"GET /status", 200, `"peers":100,`},
		{"GET /status?sites=3", 200, `"peers":3,`},
		{"GET /status?sites=-1", 400, "sites is a number"},
		{"GET /status?path=absent", 200, `"torrents":[]`},
		{"GET /status?path=map", 200, `"torrents":[{"id":"","info_hash":"03`},
		{"GET " + film, 200, `"name":"film"`},
		{"GET " + film + "?sites=many", 400, "sites is a number"},
		{"GET " + other, 404, "not published"},
		{"GET /publications/short", 400, "error"},
		{"GET " + film + "/torrent", 200, "d4:infoe"},
		{"GET " + other + "/torrent", 404, "not published"},
		{"DELETE " + film, 204, ""},
		{"DELETE " + other, 404, "not published"},
		{`POST /publications {"path":"new"}`, 201, `"name":"film"`},
		{`POST /publications {"path":"film"}`, 200, `"name":"film"`},
		{`POST /publications {"metainfo":"ZGU="}`, 201, `"name":"film"`},
		{`POST /publications {"path":"outside"}`, 403, "it is outside"},
		{`POST /publications {"path":"broken"}`, 500, "the disk is full"},
		{`POST /publications {"pth":"film"}`, 400, "pth"},
		{"GET /jobs/absent", 404, "no such job"},
		{"DELETE /jobs/absent", 404, "no such job"},
		{"GET /passkeys", 200, "oslo"},
		{`POST /passkeys {"site":"lima"}`, 201, `"passkey":"new"`},
		{`POST /passkeys {"site":"oslo"}`, 400, "it has one"},
		{"POST /passkeys rubbish", 400, "not a request for a passkey"},
		{"DELETE /passkeys?site=oslo", 204, ""},
		{"DELETE /passkeys?site=lima", 404, "not found"},
		{"GET /backup", 200, "the keys"},
		{"GET /station?beam=west", 404, "not found"},
		{"GET /station?beam=east", 426, "must upgrade"},
	} {
		expect(t, a.Trusted(), newRequest(c.request), c.code, c.text)
	}

	answer := expect(t, a.Trusted(), newRequest("GET "+film+"/torrent"), 200, "")
	if header := answer.Header().Get("Content-Disposition"); header == "" || strings.ContainsAny(header, "\r\n") {
		t.Errorf("the file's name is given as %q", header)
	}
	huge := newRequest("POST /publications {}")
	huge.ContentLength = api.MaxRequest + 1
	expect(t, a.Trusted(), huge, 413, "at most")
}

func TestASlowPublicationBecomesAJobThatCanBeFollowedOrCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		backend := library{hashing: make(chan struct{})}
		a := Open(backend, Options{})
		begin := func() (route string) {
			r := newRequest(`POST /publications {"path":"slow"}`, "Prefer", api.RespondAsync)
			var job api.Job
			must.Do(json.Unmarshal(expect(t, a.Routes, r, 202, `"hashed":1,"bytes":2`).Body.Bytes(), &job))
			return "/jobs/" + job.ID
		}

		cancelled := begin()
		expect(t, a.Routes, newRequest("GET "+cancelled), 202, `"hashed":1`)
		expect(t, a.Routes, newRequest("DELETE "+cancelled), 204, "")
		expect(t, a.Routes, newRequest("GET "+cancelled), 400, "called off")

		finished := begin()
		close(backend.hashing)
		expect(t, a.Routes, newRequest("GET "+finished), 201, `"name":"film"`)
		expect(t, a.Routes, newRequest("DELETE "+finished), 409, "published already")

		a.Close()
		expect(t, a.Routes, newRequest(`POST /publications {"path":"film"}`), 503, "stopping")
	})
}

func TestEachTokenOpensOnlyItsOwnRoutes(t *testing.T) {
	both := New(library{}, Tokens{Operator: "op", Station: "st"})
	one := New(library{}, Tokens{Operator: "op"})
	const stationRoute = "GET /station?beam=east"
	for _, c := range []struct {
		routes                 http.Handler
		request, authorization string
		code                   int
	}{
		{both, "GET /status", "Bearer op", 200},
		{both, "GET /backup", "bearer op", 200},
		{both, "GET /status", "", 401},
		{both, "GET /status", "Basic op", 401},
		{both, "GET /status", "Bearer st", 401},
		{both, "GET /backup", "Bearer st", 401},
		{both, stationRoute, "Bearer st", 426},
		{both, stationRoute, "Bearer op", 401},
		{one, stationRoute, "Bearer op", 426},
	} {
		expect(t, c.routes, newRequest(c.request, "Authorization", c.authorization), c.code, "")
	}
}

func TestWithoutATokenOnlyThisHostIsAnsweredAndGetsNoKeys(t *testing.T) {
	routes := Open(library{}, Options{Local: &api.Local{Port: 7}}).Routes
	expect(t, routes, newRequest("GET /status", "Origin", "http://localhost:6969"), 200, "")
	for _, line := range []string{"GET /backup", `POST /passkeys {"site":"lima"}`, "GET /station?beam=east"} {
		expect(t, routes, newRequest(line), 403, `"port":7`)
	}

	for _, change := range []func(*http.Request){
		func(r *http.Request) { r.RemoteAddr = "192.0.2.1:50000" },
		func(r *http.Request) { r.Host = "stranger.example" },
		func(r *http.Request) { r.Header.Set("Origin", "http://stranger.example") },
		func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") },
	} {
		r := newRequest("GET /status")
		change(r)
		expect(t, routes, r, 403, "only on its own host")
	}

	old := newRequest("GET /status")
	old.ProtoMinor = 0
	expect(t, routes, old, 403, "behind a proxy")
	expect(t, routes, newRequest("GET /status", "X-Forwarded-For", "192.0.2.1"), 403, "behind a proxy")
	expect(t, Open(library{}, Options{Proxied: true}).Routes, newRequest("GET /status"), 403, "behind a proxy")
}

func TestAProgramCanAddAdviceToEveryRefusal(t *testing.T) {
	explain := func(err error) error { return fmt.Errorf("%w; see the manual", err) }
	routes := Open(library{}, Options{Tokens: Tokens{Station: "st"}, Explain: explain}).Routes
	for line, code := range map[string]int{"GET /station": 401, "GET /backup": 403, "DELETE /passkeys": 404} {
		expect(t, routes, newRequest(line), code, "; see the manual")
	}
}
