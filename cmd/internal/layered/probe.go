package layered

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// A frame rate outside this range, or a missing one, is replaced by usualFrameRate.
	minFrameRate   = 4
	maxFrameRate   = 120
	usualFrameRate = 24
	// bitsPerPixel gives the default bit rate, from the size of the picture and the frame rate.
	bitsPerPixel = 0.12
)

// source is a video to be encoded.
type source struct {
	input     string // its name for ffmpeg
	frameRate *big.Rat
	rate      units.Rate    // the bit rate to aim for, of all layers together
	length    time.Duration // zero if the file does not say
}

// probeResult is the part of ffprobe's JSON that is used.
type probeResult struct {
	Streams []struct {
		Rate          string `json:"avg_frame_rate"`
		Width, Height int
	}
	Format struct{ Duration string }
}

// probe examines the video at path.
func probe(ctx context.Context, path string) (source, error) {
	input := "file:" + path // Without the prefix, a name with a colon would be read as a URL.
	found, err := runProbe(ctx, input)
	if err != nil {
		return source{}, fmt.Errorf("ffprobe finds no video in it: %w", err)
	}

	video := found.Streams[0]
	frameRate := parseFrameRate(video.Rate)
	perSecond, _ := frameRate.Float64()
	seconds, _ := strconv.ParseFloat(found.Format.Duration, 64) // A recorded stream may have no duration.
	return source{
		input:     input,
		frameRate: frameRate,
		rate:      units.Rate(bitsPerPixel * perSecond * float64(video.Width*video.Height)),
		length:    time.Duration(seconds * float64(time.Second)),
	}, nil
}

// runProbe runs ffprobe. Unless it fails, the result has at least one stream.
func runProbe(ctx context.Context, input string) (found probeResult, err error) {
	command := exec.CommandContext(ctx, "ffprobe", "-v", "error", "-select_streams", "V:0", "-of", "json",
		"-show_entries", "stream=avg_frame_rate,width,height:format=duration", input)
	output, err := command.Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		return found, errors.New(lastLine(failure.Stderr))
	}
	if err != nil {
		return found, err
	}
	if err := json.Unmarshal(output, &found); err != nil {
		return found, err
	}
	if len(found.Streams) == 0 {
		return found, errors.New("it has no picture")
	}
	return found, nil
}

// parseFrameRate reads a fraction such as "30000/1001".
func parseFrameRate(text string) *big.Rat {
	rate, ok := new(big.Rat).SetString(text)
	if !ok || rate.Cmp(big.NewRat(minFrameRate, 1)) < 0 || rate.Cmp(big.NewRat(maxFrameRate, 1)) > 0 {
		return big.NewRat(usualFrameRate, 1)
	}
	return rate
}

func lastLine(text []byte) string {
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return lines[len(lines)-1]
}
