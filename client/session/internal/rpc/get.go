package rpc

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// get answers torrent-get. It leaves out the fields that it does not know, as Transmission does.
func (s *server) get(args object) (object, error) {
	var asked struct {
		Fields []string
		Format string
	}
	if err := read(args, &asked); err != nil {
		return nil, err
	}
	if len(asked.Fields) == 0 {
		return nil, errors.New("no fields specified")
	}
	torrents, err := s.choose(idsOf(args))
	if err != nil {
		return nil, err
	}
	slices.SortFunc(torrents, func(a, b engine.Status) int { return a.ID - b.ID })

	names := s.knownFields(asked.Fields)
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
		result["removed"] = encode(s.Engine.Removed(time.Now().Add(-recentTime)))
	}
	return result, nil
}

// knownFields returns those of the names that are fields, sorted and each once. It tries them on an empty torrent.
func (s *server) knownFields(names []string) []string {
	link := torrentfile.Magnet{Hashes: make([]torrentfile.Hash, 1)}
	empty := engine.Status{Source: client.Source{Magnet: link}}
	return slices.Sorted(maps.Keys(s.fields(empty, names)))
}

// fields returns the named fields of a torrent.
func (s *server) fields(t engine.Status, names []string) object {
	v := view{
		Status:       t,
		meta:         cmp.Or(t.Source.Torrent, &torrentfile.Torrent{PieceLength: 1}),
		metainfoPath: s.Engine.MetainfoPath(t),
		errorText:    s.errorText,
		holders:      s.Engine.Holders,
	}
	settings := objectOf(t.Options)
	maps.Copy(settings, torrentFacts())

	fields := object{}
	for _, name := range names {
		value := settings[name]
		if value == nil {
			value = v.field(name)
		}
		if value != nil {
			fields[name] = value
		}
	}
	return fields
}
