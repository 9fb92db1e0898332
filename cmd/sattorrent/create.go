package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/bits"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/layered"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	excludeUsage = "leave out of a folder what matches a `pattern`, such as '*.tmp' or .git (repeatable)"
	// maxFileName is the most bytes in a name on the common file systems.
	maxFileName = 255
)

type createFlags struct {
	options   torrentfile.Options
	file      string
	layered   bool
	videoRate units.Rate
}

func createCommand(out *output) *cobra.Command {
	var f createFlags
	cmd := &cobra.Command{
		Use:     "create PATH",
		Short:   "Write a .torrent for a file or folder",
		Example: "  sattorrent create film.mkv --tracker http://tracker.example:6969/announce",
		Args:    takes("file or folder"),
		RunE:    func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.options.Trackers, "tracker", nil, "a tracker's announce `URL` (repeatable)")
	flags.StringVarP(&f.file, "output", "o", "", "the `file` to write (default NAME.torrent)")
	flags.Var((*units.Size)(&f.options.PieceLength), "piece-size", "such as 512KiB (default: by the data's size)")
	flags.BoolVar(&f.options.Private, "private", false, "find peers through the trackers alone")
	flags.BoolVar(&f.options.Hybrid, "hybrid", false, "add the hashes of BitTorrent v2; each file then starts at a piece")
	flags.StringArrayVar(&f.options.WebSeeds, "web-seed", nil, "a `URL` that serves the same data (repeatable)")
	flags.StringArrayVar(&f.options.Exclude, "exclude", nil, excludeUsage)
	flags.BoolVar(&f.layered, "layered", false, "encode a video in layers for 'stream', into the folder NAME.layers beside the .torrent; it needs ffmpeg")
	flags.Var(&f.videoRate, "video-rate", "of all the --layered video's layers together (default: by the size of the picture)")
	return cmd
}

func (f createFlags) run(ctx context.Context, out *output, path string) (err error) {
	if err := f.options.Check(); err != nil {
		return usageError{err}
	}
	f.warn(out.logger())
	if f.layered {
		video := path
		path = filepath.Join(filepath.Dir(f.file), strings.TrimSuffix(filepath.Base(video), filepath.Ext(video))+".layers")
		if err := checkOutput(torrentOf(path, f.file)); err != nil {
			return err
		}
		if err := encodeLayers(ctx, out, video, path, f.videoRate, &f.options); err != nil {
			return usageError{err}
		}
		// Only the manifest says where the segments lie, so without it the layers are of no use.
		defer func() {
			if err != nil {
				err = errors.Join(err, os.RemoveAll(path))
			}
		}()
	}
	var end func()
	f.options.Progress, end = showPhase(ctx, out, "hashing")
	f.options.Warn = func(sentence string) { out.logger().Warn(sentence) }
	t, file, err := writeTorrent(ctx, path, f.file, f.options)
	end()
	if err == nil {
		absolute, _ := filepath.Abs(path) // hashing has done the same
		warnOfLinks(out.logger(), t, filepath.Dir(absolute))
		out.emit(createdEvent{"created", file, t.InfoHash.String(), t.Size, t.Magnet()})
	}
	return err
}

func (f createFlags) warn(log *slog.Logger) {
	warnOfBareTrackers(log, f.options.Trackers)
	if f.videoRate > 0 && !f.layered {
		log.Warn("--video-rate has no effect without --layered")
	}
	if f.options.Private && len(f.options.Trackers) == 0 {
		log.Warn("the torrent is private and names no tracker, so each site will need --tracker or --peer")
	}
}

// encodeLayers makes the folder, and adds its manifest to the options.
func encodeLayers(ctx context.Context, out *output, video, dir string, rate units.Rate, o *torrentfile.Options) (err error) {
	show, end := percentBar(out, "encoding")
	defer end()
	o.Video, err = layered.Encode(ctx, video, dir, rate, show)
	if err != nil {
		return err
	}
	// A piece should be less than a segment of a layer, so that the two can be chosen apart.
	if o.PieceLength == 0 {
		var top int64
		sizes := o.Video.Layers[len(o.Video.Layers)-1].Sizes
		for _, size := range sizes {
			top += size
		}
		o.PieceLength = 1 << max(14, bits.Len64(uint64(top)/uint64(len(sizes)))-2)
	}
	return nil
}

type createdEvent struct {
	Event    string `json:"event"`
	Torrent  string `json:"torrent"`
	InfoHash string `json:"info_hash"`
	Bytes    int64  `json:"bytes"`
	Magnet   string `json:"magnet"`
}

func (e createdEvent) String() string {
	return fmt.Sprintf("wrote %s: %s, info hash %s", printable(e.Torrent), units.Size(e.Bytes), e.InfoHash)
}

// writeTorrent hashes path, and writes its .torrent to file or to NAME.torrent.
func writeTorrent(ctx context.Context, path, file string, o torrentfile.Options) (*torrentfile.Torrent, string, error) {
	if err := checkOutput(torrentOf(path, file)); err != nil {
		return nil, "", err
	}
	o.Omit, _ = os.Stat(torrentOf(path, file)) // there may be none yet
	data, err := torrentfile.Create(ctx, path, o)
	if err != nil {
		return nil, "", usageError{err}
	}
	t, err := torrentfile.Parse(data)
	if err != nil {
		return nil, "", usageError{err}
	}
	file, err = saveTorrent(t, data, file)
	return t, file, err
}

// warnOfLinks names what a torrent whose data lies in dir takes in from outside its own folder.
func warnOfLinks(log *slog.Logger, t *torrentfile.Torrent, dir string) {
	for _, sentence := range t.LinkWarnings(dir) {
		log.Warn(sentence)
	}
}

// torrentOf returns the file if there is one, and else the NAME.torrent of the data at path.
func torrentOf(path, file string) string {
	absolute, _ := filepath.Abs(path) // what fails here fails again when the data is read
	return cmp.Or(file, torrentName(filepath.Base(absolute)))
}

// torrentName returns NAME.torrent, with the name cut short if the whole would be too long for a file.
func torrentName(name string) string {
	const extension = ".torrent"
	for len(name)+len(extension) > maxFileName {
		_, size := utf8.DecodeLastRuneInString(name)
		name = name[:len(name)-size]
	}
	return name + extension
}

// checkOutput lets only a .torrent be replaced, so that a slip of the hand destroys no data.
func checkOutput(file string) error {
	if _, err := os.Stat(filepath.Dir(file)); errors.Is(err, fs.ErrNotExist) {
		return usageError{fmt.Errorf("there is no folder %s to write the .torrent in", filepath.Dir(file))}
	}
	switch stat, _ := os.Stat(file); {
	case stat == nil: // there is none, or writing it will say what is wrong
	case stat.IsDir():
		return usageError{fmt.Errorf("%s is a folder; name the .torrent to write", file)}
	case stat.Size() > 0:
		if _, err := torrentfile.Load(file); err != nil {
			return usageError{fmt.Errorf("%s is in the way, and is not a .torrent", file)}
		}
	}
	return nil
}

// saveTorrent leaves a file that is right already untouched.
func saveTorrent(t *torrentfile.Torrent, data []byte, file string) (string, error) {
	file = cmp.Or(file, torrentName(t.Name))
	if err := checkOutput(file); err != nil {
		return "", err
	}
	if stat, err := os.Stat(file); err == nil && stat.Size() == int64(len(data)) {
		if old, _ := os.ReadFile(file); bytes.Equal(old, data) {
			return file, nil
		}
	}
	if err := os.WriteFile(file, data, 0o666); err != nil {
		return "", fmt.Errorf("writing the .torrent: %w", err)
	}
	return file, nil
}
