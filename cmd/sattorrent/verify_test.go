package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestInfoAndVerifyTakeAURLAndExplainALink(t *testing.T) {
	workOnSet(t)
	web := httptest.NewServer(http.FileServer(http.Dir(".")))
	defer web.Close()
	url := web.URL + "/set.torrent"
	link := "magnet:?xt=urn:btih:" + strings.Repeat("1", 40)
	wantAnswers(t, 0, map[string]string{"info " + url: "set/sub/b", "verify --dir data " + url: "are right"})
	wantAnswers(t, exitUsage, map[string]string{"info " + link: "does not list", "verify " + link: "does not list"})
	wantAnswers(t, exitFailed, map[string]string{"info " + url + "s": "404", "doctor " + url + "s": "404"})
}

func TestADirThatIsTheTorrentsOwnFolderGetsAdvice(t *testing.T) {
	workOnSet(t)
	wantAnswers(t, exitFailed, map[string]string{
		"verify set.torrent --dir data/set":                        "--dir " + absolute("data"),
		"add --no-dht --timeout 200ms set.torrent --dir data/set/": "--dir " + absolute("data"),
		"verify set.torrent --dir nowhere":                         "not whole in nowhere",
	})
}
