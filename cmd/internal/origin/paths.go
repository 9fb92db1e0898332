package origin

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// locate makes or reads a request's torrent, and returns the folder that holds its data, or nothing if that
// must be fetched.
func (o *Origin) locate(
	ctx context.Context, r api.Request, warn func(sentence string),
) (t *torrentfile.Torrent, dir string, err error) {
	fence := newFence(o.config.Allowed, o.config.State)
	made := o.namesData(r)
	switch {
	case (r.Path == "") == (len(r.Metainfo) == 0):
		return nil, "", errors.New("a request has either a path or a metainfo")
	case made && r.Dir != "":
		return nil, "", errors.New("a dir goes only with a .torrent")
	case !made && (r.Private || r.PieceSize != 0):
		return nil, "", errors.New("a .torrent has its piece size and its privacy already")
	case !made && len(r.Exclude) > 0:
		return nil, "", errors.New("nothing can be excluded from a .torrent; publish the folder itself")
	}
	defer phase.Start(ctx, nil, "reading what is to be published", 0).End() // whoever asked is shown the progress
	near := fence.roots
	if r.Path != "" {
		path, err := fence.find(r.Path)
		if err != nil {
			return nil, "", err
		}
		near = append([]string{filepath.Dir(path)}, near...)
		if made {
			options := torrentfile.Options{PieceLength: r.PieceSize, Private: r.Private, Permit: fence.permit}
			options.Progress = r.Progress
			options.Exclude = o.exclusionsFor(path, r.Exclude)
			if r.Exclude != nil { // a pattern that was kept may well have outlived its files
				options.Warn = warn
			}
			t, err = o.create(ctx, path, options)
			dir = near[0]
		} else {
			t, err = torrentfile.Load(path)
		}
		if err != nil {
			return nil, "", err
		}
	} else if t, err = torrentfile.Parse(r.Metainfo); err != nil {
		return nil, "", err
	}
	if r.Dir != "" {
		dir, err = fence.find(r.Dir)
		if err != nil {
			return nil, "", err
		}
	} else if i := slices.IndexFunc(near, func(dir string) bool { return Holds(dir, t) }); !made && i >= 0 {
		dir = near[i]
	}
	for i := 0; dir != "" && i < len(t.Files) && err == nil; i++ {
		err = fence.permit(filepath.Join(dir, t.Files[i].Path))
	}
	return t, dir, err
}

// Find returns the path that a request's stands for.
func (o *Origin) Find(path string) (string, error) {
	return newFence(o.config.Allowed, o.config.State).find(path)
}

// OptionsFor returns those that make a path's torrent as it is published, if it is. Data that has changed stays
// private.
func (o *Origin) OptionsFor(path string) (options torrentfile.Options) {
	for _, e := range o.all() {
		if e.dir != "" && filepath.Join(e.dir, e.torrent.Name) == path {
			options.Private = options.Private || e.torrent.Private
			if o.problem(e) == nil {
				options.PieceLength = e.torrent.PieceLength
			}
		}
	}
	options.Exclude = o.exclusionsFor(path, nil)
	return options
}

// exclusionsFor returns the named patterns, or if those are nil the ones with which a path was last published.
func (o *Origin) exclusionsFor(path string, named []string) []string {
	if named != nil {
		return named
	}
	entries := o.all()
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, e := range slices.Backward(entries) {
		if !e.passing && e.Dir != "" && filepath.Join(e.Dir, e.torrent.Name) == path {
			return e.Exclude
		}
	}
	return nil
}

// namesData reports whether a request names a file or a folder, of which the tracker makes the torrent.
func (o *Origin) namesData(r api.Request) bool {
	if !torrentfile.IsTorrent(r.Path) {
		return r.Path != ""
	}
	path, err := o.Find(r.Path)
	return err == nil && !IsTorrentFile(path)
}

// IsTorrentFile reports whether a path is named as a .torrent is, and is not a folder.
func IsTorrentFile(path string) bool {
	stat, err := os.Stat(path)
	return torrentfile.IsTorrent(path) && (err != nil || !stat.IsDir())
}

// create hashes a path. Files that are published already keep their piece size unless
// another is asked for, so that a change of terms makes no new torrent.
func (o *Origin) create(ctx context.Context, path string, options torrentfile.Options) (*torrentfile.Torrent, error) {
	data, err := torrentfile.Create(ctx, path, options)
	if err != nil {
		return nil, err
	}
	t, err := torrentfile.Parse(data)
	if err != nil || options.PieceLength != 0 || o.find(t.InfoHash) != nil {
		return t, err
	}
	for _, old := range slices.Backward(o.all()) {
		if old.dir == filepath.Dir(path) && sameFiles(old.torrent, t) && old.torrent.PieceLength != t.PieceLength {
			options.PieceLength = old.torrent.PieceLength
			options.Warn = nil // it has been told
			return o.create(ctx, path, options)
		}
	}
	return t, nil
}

// sameExecutables compares two torrents of the same files.
func sameExecutables(a, b *torrentfile.Torrent) bool {
	executables := func(t *torrentfile.Torrent) map[string]bool {
		all := map[string]bool{}
		for i, f := range t.Files {
			if t.Executable(i) {
				all[f.Path] = true
			}
		}
		return all
	}
	return maps.Equal(executables(a), executables(b))
}

// sameFiles compares names and sizes.
func sameFiles(a, b *torrentfile.Torrent) bool {
	sizes := func(t *torrentfile.Torrent) map[string]int64 {
		all := make(map[string]int64, len(t.Files))
		for _, f := range t.Files {
			all[f.Path] = f.Size
		}
		return all
	}
	return a.Size == b.Size && maps.Equal(sizes(a), sizes(b))
}

// Holds reports whether a folder has something by a torrent's name.
func Holds(dir string, t *torrentfile.Torrent) bool {
	_, err := os.Lstat(filepath.Join(dir, t.Name))
	return err == nil
}
