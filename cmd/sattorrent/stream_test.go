package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// ffmpeg fails the test at any complaint.
func ffmpeg(t *testing.T, line string) string {
	t.Helper()
	var complaints strings.Builder
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	command := exec.CommandContext(ctx, "ffmpeg", strings.Fields("-nostdin -v error -xerror "+line)...)
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg %s: %v: %s", line, err, &complaints)
	}
	return string(out)
}

// testVideo has ffmpeg make 6 s of noisy video with sound, which is 144 frames.
const testVideo = "-f lavfi -i testsrc2=s=320x180:r=24:d=6 -f lavfi -i sine=d=6 " +
	"-vf noise=alls=20:allf=t -preset ultrafast -b:v 2M "

// frames returns each picture's checksum.
func frames(t *testing.T, input string) (sums []string) {
	t.Helper()
	for line := range strings.Lines(ffmpeg(t, "-i "+input+" -an -fps_mode passthrough -f framemd5 -")) {
		if line[0] != '#' {
			fields := strings.Fields(line)
			sums = append(sums, fields[len(fields)-1])
		}
	}
	return sums
}

func startStream(t *testing.T, line string) (p *program, url string) {
	p = start(t, "stream --no-dht --iface lo "+line)
	return p, lastEvent[streamEvent](t, p.await(`"event":"ready"`)).URL
}

func TestFFmpegDecodesThroughAThrottledSwarm(t *testing.T) {
	slow(t)
	testnet.Require(t, "ffmpeg")
	workIn(t)
	var players sync.WaitGroup // most of the time goes to the seeds' limits, so they play at once
	for name, flags := range map[string]string{"first.mp4": "-movflags +faststart", "last.mp4": "", "film.mkv": ""} {
		play := func(t *testing.T) {
			ffmpeg(t, testVideo+flags+" data/"+name)
			succeed(t, "create data/"+name)
			port := seed(t, name+".torrent", "--upload-limit 1MB/s")
			_, url := startStream(t, fmt.Sprintf("%s.torrent --dir copy --peer 127.0.0.1:%d", name, port))
			if got := frames(t, url); len(got) != 144 || !slices.Equal(got, frames(t, "data/"+name)) {
				t.Errorf("its %d frames differ", len(got))
			}
		}
		players.Go(func() { t.Run(name, play) })
	}
	players.Wait()
}

func fetchRange(ctx context.Context, url, span string) (*http.Response, []byte, error) {
	r := must.Get(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	r.Header.Set("Range", "bytes="+span)
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return response, body, err
}

//nolint:bodyclose // fetchRange has closed it
func TestASeekIsServedFirstAndOnlyVerified(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeRandom("data/set/a b#.ts", 16<<20)
	writeRandom("data/set/page.html", 10)
	succeed(t, "create data/set --piece-size 64k")
	original := must.Get(os.ReadFile("data/set/a b#.ts"))
	must.Do(os.MkdirAll("copy/set", 0o755))
	must.Do(os.WriteFile("copy/set/a b#.ts.satpart", make([]byte, 16<<20), 0o644))
	port := freePort()
	p, url := startStream(t, fmt.Sprint("set.torrent --dir copy --policy sequential --peer 127.0.0.1:", port))

	brief, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, body, err := fetchRange(brief, url, "4000000-"); err == nil || len(body) > 0 {
		t.Fatalf("with no peer, it served %d bytes: %v", len(body), err)
	}
	start(t, fmt.Sprint("add --no-dht --seed --dir data set.torrent --upload-limit 1MB/s --port ", port))
	response, body, err := fetchRange(t.Context(), url, "12000000-12499999")
	if err != nil || response.StatusCode != http.StatusPartialContent {
		t.Fatal(err, response)
	}
	if response.Header.Get("Content-Type") != "video/mp2t" || !bytes.Equal(body, original[12e6:12.5e6]) {
		t.Fatal("the type or the data is wrong:", response.Header)
	}

	response, _, _ = fetchRange(t.Context(), url, "16777216-")
	if response.StatusCode != http.StatusRequestedRangeNotSatisfiable {
		t.Error(response.Status)
	}
	root, _, _ := strings.Cut(url, "/set")
	response, _, _ = fetchRange(t.Context(), root+"/set/page.html", "0-")
	if response.Header.Get("Content-Security-Policy") != "sandbox" {
		t.Error(response.Header)
	}
	if p.stop() != 0 {
		t.Error("it did not end well")
	}
	// Had the first request kept its priorities, its pieces would have come as well.
	got := must.Get(os.ReadFile("copy/set/a b#.ts.satpart"))
	hasAbandonedRange := bytes.Equal(got[4.5e6:4.6e6], original[4.5e6:4.6e6])
	hasStart := got[0]|got[1]|got[2] != 0
	if hasAbandonedRange || hasStart {
		t.Error("it fetched what no player was reading")
	}
}

func TestEveryCountOfLayersDecodes(t *testing.T) {
	slow(t)
	testnet.Require(t, "ffmpeg", "ffprobe")
	workIn(t)
	ffmpeg(t, testVideo+"file:in:1.mp4")
	succeed(t, "create --layered in:1.mp4 -o data/v.torrent --video-rate 600kbit")
	port := seed(t, "data/v.torrent", "")
	_, url := startStream(t, fmt.Sprint("data/v.torrent --dir all --peer 127.0.0.1:", port))
	all := frames(t, url)
	ffmpeg(t, "-i "+url+" -vn -f null -")
	if len(all) != 144 || !slices.Equal(frames(t, url+"?t=4"), all[96:]) {
		t.Fatal(len(all), "frames, or a wrong start")
	}
	for only, step := range map[string]int{"1": 4, "1-2": 2} {
		flags := fmt.Sprintf("--dir some%d --only %s --peer 127.0.0.1:%d", step, only, port)
		_, url := startStream(t, "data/v.torrent "+flags)
		got := frames(t, url)
		for i := range len(all) / step {
			if len(got) != len(all)/step || got[i] != all[i*step] {
				t.Fatalf("layers %s: frame %d of %d differs", only, i, len(got))
			}
		}
	}
	if base := frames(t, "file:data/in:1.layers/layer0.webm"); len(base) != 36 {
		t.Errorf("the first layer alone has %d frames", len(base))
	}

	rewrite("data/v.torrent", func(_, info map[string]bencode.Bytes) {
		var video torrentfile.Video
		must.Do(bencode.Unmarshal(info["video layers"], &video))
		video.Layers[1].Sizes[0]++
		info["video layers"] = bencode.MustMarshal(video)
	})
	must.Do(os.WriteFile("text.mp4", []byte("no video"), 0o644))
	wantFailure(t, exitUsage, "layer1.bin has", "stream --no-dht data/v.torrent")
	wantFailure(t, exitUsage, "no video", "create --layered text.mp4")
	wantFailure(t, exitUsage, "in the way", "create --layered in:1.mp4 -o data/again.torrent")
	t.Setenv("PATH", t.TempDir())
	wantFailure(t, exitUsage, "install the package ffmpeg", "create --layered in:1.mp4")
}

func TestAFileThatIsWholePlaysAtItsOwnRate(t *testing.T) {
	slow(t)
	workIn(t)
	// The header of an MP4 of 90 s.
	header := slices.Concat([]byte("\x00\x00\x00\x74moov\x00\x00\x00\x6cmvhd"), make([]byte, 12), []byte{3: 1, 7: 90})
	film := slices.Concat(header, make([]byte, 18e6))
	must.Do(os.WriteFile("film.mp4", film, 0o644))
	succeed(t, "create film.mp4")
	p, url := startStream(t, "film.mp4.torrent")
	p.complete("film.mp4")
	request := must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
	response, err := http.DefaultClient.Do(request)
	must.Do(err)
	defer response.Body.Close()
	if got := lastEvent[playbackEvent](t, p.await(`"event":"playback"`)); math.Abs(got.At+got.Buffer-90) > 1 {
		t.Errorf("%+v", got)
	}
}
