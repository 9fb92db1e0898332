package origin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/localapi"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/store"
)

func withToken(folders ...string) *API {
	return &API{Tokens: adminapi.Tokens{Operator: "secret"}, Folders: folders}
}

// callAPI makes a request, checks the status code, and returns the body.
func callAPI(t *testing.T, o *Origin, method, route, body string, want int) string {
	t.Helper()
	code, answer := request(t, method, urlOf(o, apiPath+route), body)
	if code != want {
		t.Fatalf("%s %s %s answers %d, not %d: %s", method, route, body, code, want, answer)
	}
	return answer
}

func grant(t *testing.T, o *Origin, site string) (granted api.Passkey) {
	t.Helper()
	answer := callAPI(t, o, http.MethodPost, "/passkeys", fmt.Sprintf(`{"site":%q}`, site), http.StatusCreated)
	must.Do(json.Unmarshal([]byte(answer), &granted))
	return granted
}

func TestTheAPIPublishesOnlyFromItsFolders(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	outside := writeFile(t.TempDir(), "secret", 1000)
	writeFile(folder, "film", 1000)
	writeFile(folder, "set/sound", 1000)
	must.Do(os.Symlink(outside, filepath.Join(folder, "set/link")))
	o := start(t, Options{API: withToken(folder)})

	for _, c := range []struct {
		path string
		want int
	}{
		{"film", http.StatusCreated},
		{"film", http.StatusOK},
		{outside, http.StatusForbidden},
		{"set", http.StatusForbidden},
		{"absent", http.StatusBadRequest},
	} {
		callAPI(t, o, http.MethodPost, "/publications", fmt.Sprintf(`{"path":%q}`, c.path), c.want)
	}
	if _, summary := request(t, http.MethodGet, urlOf(o, "/summary"), ""); !strings.Contains(summary, `"film"`) {
		t.Error("the dashboard is given", summary)
	}

	backup := callAPI(t, o, http.MethodGet, "/backup", "", http.StatusOK)
	if _, publications, _, err := store.CheckBackup(strings.NewReader(backup)); err != nil || publications != 1 {
		t.Errorf("the backup has %d publications: %v", publications, err)
	}
}

func TestAPasskeyAdmitsASiteUntilItIsRevoked(t *testing.T) {
	t.Parallel()
	o := start(t, Options{API: withToken(), Tracker: tracker.Config{Private: true}})
	admits := func(url string) bool {
		_, err := announceTo(t, url, leecher(torrentfile.Hash{1}))
		return err == nil
	}
	oslo := grant(t, o, "oslo")
	lima := grant(t, o, "lima")
	if !admits(oslo.AnnounceURL) || admits(o.AnnounceURL()) {
		t.Error("the passkey does not decide who is admitted")
	}
	callAPI(t, o, http.MethodPost, "/passkeys", `{"site":"oslo"}`, http.StatusBadRequest)
	callAPI(t, o, http.MethodPost, "/passkeys", `{"site":""}`, http.StatusBadRequest)

	callAPI(t, o, http.MethodDelete, "/passkeys?site=oslo", "", http.StatusNoContent)
	callAPI(t, o, http.MethodDelete, "/passkeys?site=oslo", "", http.StatusNotFound)
	if admits(oslo.AnnounceURL) || !admits(lima.AnnounceURL) {
		t.Error("the wrong passkey was revoked")
	}
	list := callAPI(t, o, http.MethodGet, "/passkeys", "", http.StatusOK)
	if !strings.Contains(list, "lima") || strings.Contains(list, "oslo") || strings.Contains(list, lima.Passkey) {
		t.Error("the list is", list)
	}
}

func TestWithoutATokenKeysGoOnlyToThoseWhoCanReadTheState(t *testing.T) {
	t.Parallel()
	o := start(t, Options{API: &API{}})
	var refusal api.Failure
	must.Do(json.Unmarshal([]byte(callAPI(t, o, http.MethodGet, "/backup", "", http.StatusForbidden)), &refusal))

	transport := &http.Transport{TLSClientConfig: localapi.ClientConfig(*refusal.Local), DisableKeepAlives: true}
	operator := &http.Client{Transport: transport}
	response, err := operator.Get("https://" + localapi.Address(*refusal.Local) + "/api/v1/backup")
	must.Do(err)
	defer response.Body.Close()
	if _, _, _, err := store.CheckBackup(response.Body); err != nil {
		t.Error(response.Status, err)
	}
}
