// Package layered encodes a video in temporal layers, with ffmpeg. It imports only leaves.
package layered

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/internal/webm"
)

// fileNames sort in the order of the layers, as a torrent lists them.
func fileNames() [webm.Layers]string { return [...]string{"layer0.webm", "layer1.bin", "layer2.bin"} }

// source is what is known of the video.
type source struct {
	frameRate *big.Rat
	rate      units.Rate
	length    time.Duration
}

func probe(ctx context.Context, input string) (s source, err error) {
	command := exec.CommandContext(ctx, "ffprobe", "-v", "error", "-select_streams", "V:0", "-of", "json",
		"-show_entries", "stream=avg_frame_rate,width,height:format=duration", input)
	output, err := command.Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		err = errors.New(lastLine(failure.Stderr))
	}
	var found struct {
		Streams []struct {
			Rate          string `json:"avg_frame_rate"`
			Width, Height int
		}
		Format struct{ Duration string }
	}
	err = cmp.Or(err, json.Unmarshal(output, &found))
	if err != nil || len(found.Streams) == 0 {
		return s, fmt.Errorf("ffprobe finds no video in it: %w", cmp.Or(err, errors.New("it has no picture")))
	}
	video := found.Streams[0]
	s.frameRate, _ = new(big.Rat).SetString(video.Rate)
	if s.frameRate == nil || s.frameRate.Cmp(big.NewRat(4, 1)) < 0 || s.frameRate.Cmp(big.NewRat(120, 1)) > 0 {
		s.frameRate = big.NewRat(24, 1)
	}
	const bitsPerPixel = 0.12
	perSecond, _ := s.frameRate.Float64()
	seconds, _ := strconv.ParseFloat(found.Format.Duration, 64) // a stream may not say
	s.rate = units.Rate(bitsPerPixel * perSecond * float64(video.Width*video.Height))
	s.length = time.Duration(seconds * float64(time.Second))
	return s, nil
}

func lastLine(text []byte) string {
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return lines[len(lines)-1]
}

// Encode writes the layers of the video at path into a new folder, at a rate for all of them, or zero
// to go by the size of the picture. It tells progress of the milliseconds that are done.
func Encode(ctx context.Context, path, dir string, rate units.Rate, progress func(done, total int64)) (manifest *torrentfile.Video, err error) {
	for _, program := range []string{"ffmpeg", "ffprobe"} {
		if _, err := exec.LookPath(program); err != nil {
			return nil, fmt.Errorf("layers are made with %s, which is not installed: install the package ffmpeg, as with 'apt install ffmpeg'", program)
		}
	}
	if stat, err := os.Stat(path); err != nil || stat.IsDir() {
		return nil, cmp.Or(err, fmt.Errorf("%s is a folder, not a video", path))
	}
	input := "file:" + path // or a colon in the name would make it a URL
	s, err := probe(ctx, input)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := os.Mkdir(dir, 0o777); errors.Is(err, os.ErrExist) {
		return nil, fmt.Errorf("%s is in the way; remove it to encode again", dir)
	} else if err != nil {
		return nil, err
	}
	s.rate = cmp.Or(rate, s.rate)
	manifest, err = s.encode(ctx, input, dir, progress)
	if err != nil {
		return nil, errors.Join(cmp.Or(ctx.Err(), fmt.Errorf("encoding %s: %w", path, err)), os.RemoveAll(dir))
	}
	return manifest, nil
}

func (s source) encode(ctx context.Context, input, dir string, progress func(done, total int64)) (_ *torrentfile.Video, err error) {
	perSecond, _ := s.frameRate.Float64()
	frames := 4 * int(math.Round(perSecond/4))
	kilobits := max(30, int64(s.rate)/1000)
	segment := time.Duration(float64(frames) / perSecond * float64(time.Second))
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Only with these does libvpx keep to the pattern, and let a frame be decoded without those of higher layers.
	settings := fmt.Sprintf("-map 0:V:0 -map 0:a:0? -map_chapters -1 -c:a libopus -ac 2 -b:a 64k -c:v libvpx -pix_fmt yuv420p -deadline good -cpu-used 4 "+
		"-vf fps=%s -g %[2]d -keyint_min %[2]d -force_key_frames expr:not(mod(n,%[2]d)) -lag-in-frames 0 -auto-alt-ref 0 -error-resilient default "+
		"-b:v %[3]dk -minrate %[3]dk -maxrate %[3]dk -ts-parameters ts_number_layers=3:ts_layering_mode=3:ts_target_bitrate=%d,%d,%[3]d -f webm -",
		s.frameRate, frames, kilobits, kilobits*35/100, kilobits*60/100)
	command := exec.CommandContext(ctx, "ffmpeg", append([]string{"-nostdin", "-v", "error", "-i", input}, strings.Fields(settings)...)...)
	var complaints bytes.Buffer
	command.Stderr = &complaints
	stream, err := command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	var files [webm.Layers]*os.File
	layers := make([]torrentfile.Layer, len(files))
	for i, name := range fileNames() {
		files[i], err = os.Create(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		defer func() { err = cmp.Or(err, files[i].Close()) }()
		layers[i].File = i
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	err = webm.Split(bufio.NewReader(stream), frames, func(header []byte) error {
		layers[0].Start = int64(len(header))
		_, err := files[0].Write(header)
		return err
	}, func(parts [webm.Layers][]byte) (err error) {
		for i, part := range parts {
			_, failure := files[i].Write(part)
			layers[i].Sizes = append(layers[i].Sizes, int64(len(part)))
			err = cmp.Or(err, failure)
		}
		progress((segment * time.Duration(len(layers[0].Sizes))).Milliseconds(), s.length.Milliseconds())
		return err
	})
	if err != nil {
		cancel()
	}
	if failure := command.Wait(); failure != nil && complaints.Len() > 0 {
		return nil, fmt.Errorf("ffmpeg, which needs libvpx and libopus, says: %s", lastLine(complaints.Bytes()))
	} else if err = cmp.Or(err, failure); err != nil {
		return nil, err
	}
	return torrentfile.NewVideo(webm.Format, segment, layers), nil
}
