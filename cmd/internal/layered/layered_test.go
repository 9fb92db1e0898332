package layered

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func noProgress(int64, int64) {}

// writeVideo moves to a temporary folder, and writes two seconds of raw grey video there at 8 frames a second.
func writeVideo(t *testing.T, name string) {
	testnet.Require(t, "ffmpeg", "ffprobe")
	t.Chdir(t.TempDir())
	frame := "FRAME\n" + strings.Repeat("\x80", 32*32*3/2)
	must.Do(os.WriteFile(name, []byte("YUV4MPEG2 W32 H32 F8:1 Ip C420\n"+strings.Repeat(frame, 16)), 0o600))
}

func wantError(t *testing.T, path, dir, want string) {
	t.Helper()
	if _, err := Encode(t.Context(), path, dir, 0, noProgress); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s into %s: got %v, want %q", path, dir, err, want)
	}
}

func TestTheManifestDescribesTheFilesAndTheBaseLayerPlaysAlone(t *testing.T) {
	const name = "part:1.y4m" // The colon must not make it a URL.
	writeVideo(t, name)
	var progress [][2]int64
	manifest := must.Get(Encode(t.Context(), name, "out", 0, func(done, total int64) {
		progress = append(progress, [2]int64{done, total})
	}))
	if want := [][2]int64{{1000, 2000}, {2000, 2000}}; !slices.Equal(progress, want) {
		t.Errorf("the progress was %v, want %v", progress, want)
	}

	files := must.Get(os.ReadDir("out"))
	if len(files) != 3 || len(manifest.Layers) != 3 || manifest.Segments() != 2 {
		t.Fatalf("got the files %v and the manifest %+v", files, manifest)
	}
	for _, layer := range manifest.Layers {
		file := must.Get(files[layer.File].Info())
		if size := layer.Start + layer.Sizes[0] + layer.Sizes[1]; size != file.Size() {
			t.Errorf("%s has %d bytes, and the manifest says %d", file.Name(), file.Size(), size)
		}
	}

	count := exec.Command("ffprobe", "-v", "error", "-count_frames", "-show_entries", "stream=nb_read_frames",
		"-of", "csv=p=0", "out/layer0.webm")
	if frames := strings.TrimSpace(string(must.Get(count.CombinedOutput()))); frames != "4" {
		t.Errorf("the base layer has %q of the 16 frames, want 4", frames)
	}
}

func TestWrongPathsAreExplained(t *testing.T) {
	writeVideo(t, "video.y4m")
	must.Do(os.Mkdir("taken", 0o700))
	must.Do(os.WriteFile("taken/notes", []byte("not a video"), 0o600))
	wantError(t, "missing", "out", "missing")
	wantError(t, "taken", "out", "is a folder")
	wantError(t, "taken/notes", "out", "finds no video")
	wantError(t, "video.y4m", "taken", "is in the way")
	must.Get(os.Stat("taken/notes"))
}

func TestAnInterruptedEncodingLeavesNoFolder(t *testing.T) {
	writeVideo(t, "video.y4m")
	// With this much more video, ffmpeg is still at work when the first segment is done.
	video := must.Get(os.ReadFile("video.y4m"))
	_, frames, _ := strings.Cut(string(video), "\n")
	must.Do(os.WriteFile("video.y4m", append(video, strings.Repeat(frames, 400)...), 0o600))

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Encode(ctx, "video.y4m", "out", 0, func(int64, int64) {
		must.Get(os.Stat("out"))
		cancel()
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat("out"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the folder is still there: %v", err)
	}
}

func TestAMissingProgramIsNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	wantError(t, "video", "out", "apt install ffmpeg")
}

func TestAnUnlikelyFrameRateIsReplaced(t *testing.T) {
	for text, want := range map[string]string{
		"30000/1001": "30000/1001", "4/1": "4/1", "0/0": "24/1", "1/1": "24/1", "90000/1": "24/1", "": "24/1",
	} {
		if got := parseFrameRate(text).String(); got != want {
			t.Errorf("%q became %s, want %s", text, got, want)
		}
	}
}
