// Package layered encodes a video in temporal layers, with ffmpeg. The base layer plays alone at a quarter of the
// frame rate, and each further layer doubles the rate. Start at [Encode]. It imports only leaves.
package layered

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/internal/webm"
)

// Progress is told how many milliseconds of the video are done. The total is zero if the length is unknown.
type Progress func(done, total int64)

// Encode writes the layers of the video at path into dir, which must not exist yet, and returns their manifest.
// The rate is for all layers together. If it is zero, the size of the picture decides it.
func Encode(ctx context.Context, path, dir string, rate units.Rate, progress Progress) (*torrentfile.Video, error) {
	if err := checkInstalled(); err != nil {
		return nil, err
	}
	stat, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if stat.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a video", path)
	}
	s, err := probe(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s.rate = cmp.Or(rate, s.rate)

	err = os.Mkdir(dir, 0o777)
	if errors.Is(err, os.ErrExist) {
		return nil, fmt.Errorf("%s is in the way; remove it to encode again", dir)
	}
	if err != nil {
		return nil, err
	}
	manifest, err := s.encode(ctx, dir, progress)
	if err != nil {
		cause := cmp.Or(ctx.Err(), fmt.Errorf("encoding %s: %w", path, err))
		removeErr := os.RemoveAll(dir)
		return nil, errors.Join(cause, removeErr)
	}
	return manifest, nil
}

func checkInstalled() error {
	for _, program := range []string{"ffmpeg", "ffprobe"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("layers are made with %s, which is not installed: "+
				"install the package ffmpeg, as with 'apt install ffmpeg'", program)
		}
	}
	return nil
}

// segment returns the frames in one segment, and their playing time. That is about a second, rounded so that the
// pattern of layers, which repeats every four frames, fits exactly.
func (s source) segment() (frames int, length time.Duration) {
	perSecond, _ := s.frameRate.Float64()
	frames = 4 * int(math.Round(perSecond/4))
	return frames, time.Duration(float64(frames) / perSecond * float64(time.Second))
}

// ffmpegArgs returns the arguments that make ffmpeg write all layers to its standard output, as one WebM stream.
func (s source) ffmpegArgs() []string {
	frames, _ := s.segment()
	kilobits := max(30, int64(s.rate)/1000)
	settings := []string{
		"-map 0:V:0 -map 0:a:0? -map_chapters -1",
		"-c:a libopus -ac 2 -b:a 64k",
		"-c:v libvpx -pix_fmt yuv420p -deadline good -cpu-used 4",
		fmt.Sprintf("-vf fps=%s", s.frameRate),
		// Each segment begins with a key frame.
		fmt.Sprintf("-g %[1]d -keyint_min %[1]d -force_key_frames expr:not(mod(n,%[1]d))", frames),
		// libvpx needs these to keep to the pattern, and to let a frame be decoded without the higher layers.
		"-lag-in-frames 0 -auto-alt-ref 0 -error-resilient default",
		fmt.Sprintf("-b:v %[1]dk -minrate %[1]dk -maxrate %[1]dk", kilobits),
		// Each target counts its layer and those below it.
		fmt.Sprintf("-ts-parameters ts_number_layers=3:ts_layering_mode=3:ts_target_bitrate=%d,%d,%d",
			kilobits*35/100, kilobits*60/100, kilobits),
		"-f webm -",
	}
	args := []string{"-nostdin", "-v", "error", "-i", s.input}
	return append(args, strings.Fields(strings.Join(settings, " "))...)
}

// encode runs ffmpeg, and splits its output into a file for each layer.
func (s source) encode(ctx context.Context, dir string, progress Progress) (_ *torrentfile.Video, err error) {
	var out layerFiles
	defer func() {
		closeErr := out.close()
		err = cmp.Or(err, closeErr)
	}()
	if err := out.create(dir); err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	command := exec.CommandContext(ctx, "ffmpeg", s.ffmpegArgs()...)
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stream, err := command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}

	frames, segmentLength := s.segment()
	var done time.Duration
	splitErr := webm.Split(bufio.NewReader(stream), frames, out.writeHeader, func(parts [webm.Layers][]byte) error {
		if err := out.writeSegment(parts); err != nil {
			return err
		}
		done += segmentLength
		progress(done.Milliseconds(), s.length.Milliseconds())
		return nil
	})
	if splitErr != nil {
		cancel() // Nothing reads ffmpeg's output any more, so it would never end.
	}

	waitErr := command.Wait()
	if waitErr != nil && stderr.Len() > 0 {
		return nil, fmt.Errorf("ffmpeg, which needs libvpx and libopus, says: %s", lastLine(stderr.Bytes()))
	}
	if err := cmp.Or(splitErr, waitErr); err != nil {
		return nil, err
	}
	return torrentfile.NewVideo(webm.Format, segmentLength, out.layers), nil
}

// layerFiles writes each layer to its file, and records where the segments lie in it.
type layerFiles struct {
	files  []*os.File
	layers []torrentfile.Layer
}

func (l *layerFiles) create(dir string) error {
	// A torrent lists its files by name, so the names must sort in the order of the layers.
	for i, name := range [webm.Layers]string{"layer0.webm", "layer1.bin", "layer2.bin"} {
		file, err := os.Create(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		l.files = append(l.files, file)
		l.layers = append(l.layers, torrentfile.Layer{File: i})
	}
	return nil
}

// writeHeader puts the WebM header ahead of the base layer, so that its file plays alone.
func (l *layerFiles) writeHeader(header []byte) error {
	l.layers[0].Start = int64(len(header))
	_, err := l.files[0].Write(header)
	return err
}

func (l *layerFiles) writeSegment(parts [webm.Layers][]byte) error {
	for i, part := range parts {
		if _, err := l.files[i].Write(part); err != nil {
			return err
		}
		l.layers[i].Sizes = append(l.layers[i].Sizes, int64(len(part)))
	}
	return nil
}

// close closes every file, and returns the first error.
func (l *layerFiles) close() (first error) {
	for _, file := range l.files {
		err := file.Close()
		first = cmp.Or(first, err)
	}
	return first
}
