package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/client/session"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
)

// wantCheapRefusal checks that a handler refuses a body, names the limit, and allocates far less than the body's size.
func wantCheapRefusal(t *testing.T, h http.Handler, r *http.Request, body, want string) {
	t.Helper()
	r.Body = io.NopCloser(strings.NewReader(body))
	answer := httptest.NewRecorder()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	h.ServeHTTP(answer, r)
	runtime.ReadMemStats(&after)
	if answer.Code != http.StatusBadRequest || !strings.Contains(answer.Body.String(), want) {
		t.Errorf("%.50s: %d %.100s", body, answer.Code, answer.Body)
	}
	if used := after.TotalAlloc - before.TotalAlloc; used > uint64(len(body)/2) {
		t.Errorf("%.50s: refusing %d bytes took %d", body, len(body), used)
	}
}

func TestTheAPIBoundsListsAndStringsBeforeItAllocates(t *testing.T) {
	routes := adminapi.New(nil, adminapi.Tokens{Operator: "sesame"})
	r := httptest.NewRequest(http.MethodPost, "/publications", nil)
	r.Header.Set("Authorization", "Bearer sesame")
	many := strings.Repeat(`"",`, 2<<20) + `""`
	for body, want := range map[string]string{
		`{"tags":[` + many + `]}`:                        "8 items",
		`{"Beams":[` + many + `]}`:                       "1024 items",
		`{"metainfo":[` + many + `]}`:                    "1024 items",
		`{"path":"` + strings.Repeat("a/", 3<<20) + `"}`: "4096 bytes",
		`{` + strings.Repeat(`"dir":"",`, 1<<20) + `}`:   "32 keys",
	} {
		wantCheapRefusal(t, routes, r, body, want)
	}
}

func TestTheRPCBoundsListsAndStringsBeforeItAllocates(t *testing.T) {
	slow(t)
	s := must.Get(session.Open(t.Context(), session.Options{Host: "127.0.0.1"}))
	defer s.Close()
	handler := s.Handler(session.HandlerOptions{})
	r := httptest.NewRequest(http.MethodPost, "http://localhost"+session.RPCPath, nil)
	conflict := httptest.NewRecorder()
	handler.ServeHTTP(conflict, r)
	r.Header.Set(tokenHeader, conflict.Header().Get(tokenHeader))
	many := "[" + strings.Repeat("0,", 10<<20) + "0]"
	for arguments, want := range map[string]string{
		`"ids":` + many:          "100000 items",
		`"id":` + many:           "1024 items",
		`"fields":` + many:       "1024 items",
		`"files-wanted":` + many: "1000000 items",
		`"trackerList":"` + strings.Repeat("a ", 3<<20) + `"`: "65536 bytes",
		strings.Repeat(`"a":0,`, 1<<20):                       "256 keys",
	} {
		wantCheapRefusal(t, handler, r, `{"method":"torrent-set","arguments":{`+arguments+`}}`, want)
	}
}
