package rpc

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// get leaves out the fields that it does not know, as Transmission does.
func (s *server) get(args object) (object, error) {
	var asked struct {
		Fields []string
		Format string
	}
	if err := read(args, &asked); err != nil || len(asked.Fields) == 0 {
		return nil, cmp.Or(err, errors.New("no fields specified"))
	}
	torrents, err := s.choose(idsOf(args))
	if err != nil {
		return nil, err
	}
	slices.SortFunc(torrents, func(a, b daemon.Status) int { return a.ID - b.ID })
	known := s.fields(daemon.Status{Source: client.Source{Magnet: torrentfile.Magnet{Hashes: make([]torrentfile.Hash, 1)}}}, asked.Fields)
	names := slices.Sorted(maps.Keys(known))
	rows := []json.RawMessage{}
	if asked.Format == "table" {
		rows = append(rows, encode(names))
	}
	for _, t := range torrents {
		fields := s.fields(t, names)
		if asked.Format != "table" {
			rows = append(rows, encode(fields))
			continue
		}
		row := make([]json.RawMessage, len(names))
		for i, name := range names {
			row[i] = fields[name]
		}
		rows = append(rows, encode(row))
	}
	result := object{"torrents": encode(rows)}
	if string(idsOf(args)) == recentlyActive {
		result["removed"] = encode(s.Daemon.Removed(time.Now().Add(-recentTime)))
	}
	return result, nil
}

func (s *server) fields(t daemon.Status, names []string) object {
	v := view{Status: t, meta: cmp.Or(t.Source.Torrent, &torrentfile.Torrent{PieceLength: 1}), metainfo: s.Daemon.MetainfoPath(t), holders: s.Daemon.Holders}
	settings := objectOf(t.Options)
	fields := object{}
	maps.Copy(settings, torrentFacts())
	for _, name := range names {
		for _, from := range []func(string) json.RawMessage{v.identity, v.progress, v.history, v.files, v.peers, v.trackers} {
			if value := from(name); value != nil {
				fields[name] = value
				break
			}
		}
		if value, ok := settings[name]; ok {
			fields[name] = value
		}
	}
	return fields
}
