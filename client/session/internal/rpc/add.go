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
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// addition holds the arguments that only torrent-add has.
type addition struct {
	Filename string `json:"filename"`
	Metainfo string `json:"metainfo"`
	Cookies  string `json:"cookies"`
	Dir      string `json:"download-dir"`
	Paused   bool   `json:"paused"`
}

func (s *server) add(ctx context.Context, args object) (object, error) {
	own := addition{Paused: !s.Engine.Settings().StartAdded}
	apply, err := change(args, objectOf(own))
	if err != nil {
		return nil, err
	}
	if err := read(args, &own); err != nil {
		return nil, err
	}
	source, err := s.source(ctx, own)
	if err != nil {
		return nil, err
	}

	t, added, err := s.Engine.Add(source, func(r *engine.Record, files int) error {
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
	summary := object{"id": encode(t.ID), "name": encode(t.Source.Name()), "hashString": encode(t.Key)}
	return object{key: encode(summary)}, nil
}

// source returns the torrent that a request carries, or reads the one that it names.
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
	return s.Engine.Site().Read(ctx, a.Filename, header)
}

// withoutSpace avoids strings.Fields, since a request may have millions of words.
func withoutSpace(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) {
			return -1
		}
		return r
	}, text)
}
