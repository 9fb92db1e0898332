package doctor

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

func TestEachOutcomeOfAReportIsJudged(t *testing.T) {
	refusal := errors.Join(announce.Refusal("a wrong bitfield"), httpclient.StatusError(http.StatusBadRequest))
	for _, c := range []struct {
		pieces           int
		streamFault, err error
		verdict          Verdict
		says             string
	}{
		{pieces: 8, verdict: OK, says: "on a stream"},
		{pieces: 8, streamFault: io.EOF, verdict: Warning, says: "one request each"},
		{pieces: 8, err: io.EOF, verdict: Problem, says: "do not reach tracker"},
		{pieces: 8, err: refusal, verdict: Problem, says: "a wrong bitfield"},
		{pieces: 0, err: refusal, verdict: OK, says: "give a .torrent"},
	} {
		f := reportsFinding("tracker", c.pieces, c.streamFault, c.err)
		if f.Verdict != c.verdict || !strings.Contains(f.Text, c.says) {
			t.Errorf("got %q, want %s and the words %q", f, c.verdict, c.says)
		}
	}
}
