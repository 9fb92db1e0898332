package rpc

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
	"unicode"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

type addition struct {
	Filename string `json:"filename"`
	Metainfo string `json:"metainfo"`
	Cookies  string `json:"cookies"`
	Dir      string `json:"download-dir"`
	Paused   bool   `json:"paused"`
}

func (s *server) add(ctx context.Context, args object) (object, error) {
	own := addition{Paused: !s.Daemon.Settings().StartAdded}
	apply, err := change(args, objectOf(own))
	err = cmp.Or(err, read(args, &own))
	if err != nil {
		return nil, err
	}
	source, err := s.source(ctx, own)
	if err != nil {
		return nil, err
	}
	t, added, err := s.Daemon.Add(source, func(r *daemon.Record, files int) error {
		r.Dir = cmp.Or(own.Dir, r.Dir)
		r.Paused = own.Paused
		return apply(r, files)
	})
	if err != nil {
		return nil, err
	}
	key := "torrent-added"
	if !added {
		key = "torrent-duplicate"
	}
	return object{key: encode(object{"id": encode(t.ID), "name": encode(t.Source.Name()), "hashString": encode(t.Key)})}, nil
}

func (s *server) source(ctx context.Context, a addition) (source client.Source, err error) {
	switch {
	case a.Metainfo != "":
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(withoutSpace(a.Metainfo), "="))
		if err != nil {
			return source, errors.New("the metainfo is not in base64")
		}
		source.Torrent, err = torrentfile.Parse(data)
		return source, err
	case a.Filename == "":
		return source, errors.New("no filename or metainfo specified")
	}
	header := http.Header{}
	if a.Cookies != "" {
		header.Set("Cookie", a.Cookies)
	}
	return s.Daemon.Site().Read(ctx, a.Filename, header)
}

// withoutSpace makes no list of the words, of which there may be millions.
func withoutSpace(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) {
			return -1
		}
		return r
	}, text)
}
