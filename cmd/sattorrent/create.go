package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/layered"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

func createCommand(out *output) *cobra.Command {
	var options torrentfile.Options
	var file string
	var layers bool
	var rate units.Rate
	cmd := &cobra.Command{
		Use:     "create PATH",
		Short:   "Write a .torrent for a file or folder",
		Example: "  sattorrent create film.mkv --tracker http://tracker.example:6969/announce",
		Args:    takes("file or folder"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if layers {
				var err error
				if args[0], err = encodeLayers(cmd.Context(), out, args[0], file, rate, &options); err != nil {
					return usageError{err}
				}
			}
			var end func()
			options.Progress, end = percentBar(out, "hashing")
			t, file, err := writeTorrent(cmd.Context(), args[0], file, options)
			if end(); err == nil {
				out.emit(createdEvent{"created", file, t.InfoHash.String(), t.Size, t.Magnet()})
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&options.Trackers, "tracker", nil, "a tracker's announce `URL` (repeatable)")
	flags.StringVarP(&file, "output", "o", "", "the `file` to write (default NAME.torrent)")
	flags.Var((*units.Size)(&options.PieceLength), "piece-size", "such as 512KiB (default: by the data's size)")
	flags.BoolVar(&options.Private, "private", false, "find peers through the trackers alone")
	flags.BoolVar(&options.Hybrid, "hybrid", false, "add the hashes of BitTorrent v2; each file then starts at a piece")
	flags.StringArrayVar(&options.WebSeeds, "web-seed", nil, "a `URL` that serves the same data (repeatable)")
	flags.BoolVar(&layers, "layered", false, "encode a video in layers for 'stream', into the folder NAME.layers beside the .torrent; it needs ffmpeg")
	flags.Var(&rate, "video-rate", "of all those layers together (default: by the size of the picture)")
	return cmd
}

// encodeLayers returns the folder that it has made, and adds its manifest to the options.
func encodeLayers(ctx context.Context, out *output, video, torrent string, rate units.Rate, o *torrentfile.Options) (dir string, err error) {
	if err := o.Check(); err != nil {
		return "", err
	}
	dir = filepath.Join(filepath.Dir(torrent), strings.TrimSuffix(filepath.Base(video), filepath.Ext(video))+".layers")
	show, end := percentBar(out, "encoding")
	defer end()
	if o.Video, err = layered.Encode(ctx, video, dir, rate, show); err != nil {
		return "", err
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
	return dir, nil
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
	if absolute, err := filepath.Abs(path); err == nil {
		o.Omit, _ = os.Stat(cmp.Or(file, filepath.Base(absolute)+".torrent")) // there may be none yet
	}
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

// saveTorrent replaces only a .torrent, so that a slip of the hand destroys no data.
func saveTorrent(t *torrentfile.Torrent, data []byte, file string) (string, error) {
	file = cmp.Or(file, t.Name+".torrent")
	old, err := torrentfile.Load(file)
	if stat, failure := os.Stat(file); err != nil && failure == nil && stat.Size() > 0 {
		return "", usageError{fmt.Errorf("%s is in the way, and is not a .torrent", file)}
	}
	if old != nil {
		if same, _ := os.ReadFile(file); bytes.Equal(same, data) {
			return file, nil
		}
	}
	if err := os.WriteFile(file, data, 0o666); errors.Is(err, fs.ErrNotExist) {
		return "", usageError{fmt.Errorf("there is no folder %s to write the .torrent in", filepath.Dir(file))}
	} else if err != nil {
		return "", fmt.Errorf("writing the .torrent: %w", err)
	}
	return file, nil
}
