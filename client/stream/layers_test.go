package stream

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/webm"
)

// The layered video of these tests has two layers, and segments of a second.
// Its header, and each layer of each segment, fill one piece.
const segments = 8

// frame returns a WebM SimpleBlock that fills a piece, and has its segment and layer in it as text.
func frame(segment, layer int) []byte {
	block := binary.BigEndian.AppendUint32([]byte{0xa3}, 0x10000000|(pieceLength-5))
	block = append(block, 0x81, 0, byte(layer), 0)
	block = fmt.Appendf(block, "<%d.%d>", segment, layer)
	return append(block, make([]byte, pieceLength-len(block))...)
}

func layeredFilm(t *testing.T, format string, frame func(segment, layer int) []byte) (*torrentfile.Torrent, string) {
	base := bytes.Repeat([]byte("H"), pieceLength)
	var upper []byte
	for segment := range segments {
		base = append(base, frame(segment, 0)...)
		upper = append(upper, frame(segment, 1)...)
	}
	sizes := slices.Repeat([]int64{pieceLength}, segments)
	layers := []torrentfile.Layer{{File: 0, Start: pieceLength, Sizes: sizes}, {File: 1, Sizes: sizes}}
	return newFolder(t, torrentfile.NewVideo(format, time.Second, layers), map[string][]byte{"0": base, "1": upper})
}

// framesIn lists the frames of a stream, each as segment.layer.
func framesIn(stream string) string {
	frames := regexp.MustCompile(`<\d\.\d>`).FindAllString(stream, -1)
	return strings.NewReplacer("<", "", ">", "").Replace(strings.Join(frames, " "))
}

func TestTheLayersThatAreFetchedAreJoinedFromTheStartTime(t *testing.T) {
	for want, skip := range map[string]bitfield.Bitfield{"6.0 6.1 7.0 7.1": {}, "6.0 7.0": bitfield.Of(2, 1)} {
		torrent, dir := layeredFilm(t, webm.Format, frame)
		v := newViewer(t, Config{Torrent: torrent, Skip: skip}, dir)
		synctest.Test(t, func(t *testing.T) {
			stream := get(t.Context(), v, v.Path()+"?t=6", "").Body.String()
			if got := framesIn(stream); got != want || !strings.HasPrefix(stream, "HHH") {
				t.Errorf("the frames are %s, want a header and %s", got, want)
			}
		})
		if list := get(t.Context(), v, "/", "").Body.String(); !strings.HasSuffix(list, "/set.webm\n") {
			t.Errorf("the list is:\n%s", list)
		}
	}
}

func TestASegmentWaitsForAMissingLayerOnlyUntilItIsNearlyDue(t *testing.T) {
	torrent, dir := layeredFilm(t, webm.Format, frame)
	must.Do(os.Remove(filepath.Join(dir, "set", "1")))
	v := newViewer(t, Config{Torrent: torrent}, dir)
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		got := framesIn(get(t.Context(), v, v.Path(), "").Body.String())
		if got != "0.0 1.0 2.0 3.0 4.0 5.0 6.0 7.0" || v.Status().Stalls > 0 {
			t.Errorf("the frames are %s, with %d stalls", got, v.Status().Stalls)
		}
		// Playback starts after a third of the window, in which the upper layer might have come.
		lastDue := v.Window/3 + (segments-1)*time.Second
		if took := time.Since(start); took < lastDue-sendAhead || took >= lastDue {
			t.Errorf("the last segment was sent after %v", took)
		}
	})
}

// aborts reports whether a request ends by breaking its connection.
func aborts(ctx context.Context, v *Viewer, path string) (aborted bool) {
	defer func() {
		err, _ := recover().(error)
		aborted = errors.Is(err, http.ErrAbortHandler)
	}()
	get(ctx, v, path, "")
	return false
}

func TestANewPlayerGetsTheHeaderAndThenTheFirstLayerFromItsStart(t *testing.T) {
	torrent, _ := layeredFilm(t, webm.Format, frame)
	v := newViewer(t, Config{Torrent: torrent}, t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		go aborts(t.Context(), v, v.Path()+"?t=3")
		synctest.Wait()
		for range 2 { // the second time, the queue is not empty
			order, viewing := v.Guide(outlookOf(v))
			if !slices.Equal(order[:2], []int{0, 1 + 3}) || slices.Contains(order, 1) || viewing.At != 3*time.Second {
				t.Errorf("it asks for %v, at %v", order, viewing.At)
			}
		}
	})
}

func TestAVideoThatIsNotWhatItsManifestSaysBreaksTheConnection(t *testing.T) {
	torrent, dir := layeredFilm(t, webm.Format, func(int, int) []byte { return bytes.Repeat([]byte{1}, pieceLength) })
	v := newViewer(t, Config{Torrent: torrent}, dir)
	synctest.Test(t, func(t *testing.T) {
		if !aborts(t.Context(), v, v.Path()) {
			t.Error("the player would take it for the end")
		}
	})
}

func TestLayersOfAnUnknownFormatAreRefused(t *testing.T) {
	torrent, _ := layeredFilm(t, "later", frame)
	if _, err := New(Config{Torrent: torrent}); err == nil || !strings.Contains(err.Error(), `"later"`) {
		t.Errorf("New returned %v", err)
	}
}
