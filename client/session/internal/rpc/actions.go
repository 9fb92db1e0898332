package rpc

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	// recentlyActive, in place of ids, asks for the torrents that have changed within recentTime.
	recentlyActive = `"recently-active"`
	recentTime     = time.Minute
)

// idsOf returns what names a request's torrents. Transmission takes "id" where there is no "ids".
func idsOf(args object) json.RawMessage {
	if ids, ok := args["ids"]; ok {
		return ids
	}
	return args["id"]
}

// choose returns the torrents that an "ids" names, in the order of the queue. Without one, that is all of them.
func (s *server) choose(ids json.RawMessage) ([]engine.Status, error) {
	all := s.Engine.List()
	if ids == nil {
		return all, nil
	}
	if string(ids) == recentlyActive {
		return slices.DeleteFunc(all, quiet), nil
	}

	var list []json.RawMessage
	if ids[0] != '[' || json.Unmarshal(ids, &list) != nil {
		list = []json.RawMessage{ids}
	}
	numbers := map[int]bool{}
	hashes := map[torrentfile.Hash]bool{}
	for _, item := range list {
		text := strings.Trim(string(item), `"`)
		shortened := text[:min(len(text), 40)] // a v2 hash is known by its first 20 bytes
		if hash, err := torrentfile.ParseHash(shortened); err == nil {
			hashes[hash] = true
			continue
		}
		id, err := strconv.Atoi(text)
		if err != nil {
			return nil, fmt.Errorf("%.60s is not a torrent's id or hash", item)
		}
		numbers[id] = true
	}

	isNamed := func(h torrentfile.Hash) bool { return hashes[h] }
	return slices.DeleteFunc(all, func(t engine.Status) bool {
		return !numbers[t.ID] && !slices.ContainsFunc(t.Link.Hashes, isNamed)
	}), nil
}

// quiet reports whether a torrent has no news for a remote that asks for the recently active.
func quiet(t engine.Status) bool {
	return t.Stage != engine.Checking && time.Since(t.Changed) > recentTime
}

// action is a method that works on the torrents that a request has chosen.
type action func([]engine.Status) error

// each returns an action that does the same to every torrent, even after one has failed.
func each(do func(id int) error) action {
	return func(torrents []engine.Status) (err error) {
		for _, t := range torrents {
			err = errors.Join(err, do(t.ID))
		}
		return err
	}
}

// action reads a method's arguments, and returns what it does.
func (s *server) action(method string, args object) (action, error) {
	e := s.Engine
	var given struct {
		Location string `json:"location"`
		Move     bool   `json:"move"`
		Delete   bool   `json:"delete-local-data"`
	}
	acceptNumericBools(args, objectOf(given))
	if err := read(args, &given); err != nil {
		return nil, err
	}
	switch method {
	case "torrent-start", "torrent-start-now", "torrent-stop":
		return each(func(id int) error {
			return e.Set(id, func(r *engine.Record, _ int) error {
				r.Paused = method == "torrent-stop"
				r.Forced = method == "torrent-start-now"
				return nil
			})
		}), nil
	case "torrent-verify":
		return each(e.Verify), nil
	case "torrent-reannounce":
		return each(e.Reannounce), nil
	case "torrent-set":
		return s.set(args)
	case "torrent-set-location":
		return each(func(id int) error { return e.Relocate(id, given.Location, given.Move) }), nil
	case "torrent-remove":
		return each(func(id int) error { return e.Remove(id, given.Delete) }), nil
	case "queue-move-top":
		return s.requeue(-1, engine.MaxTorrents), nil
	case "queue-move-up":
		return s.requeue(-1, 1), nil
	case "queue-move-down":
		return s.requeue(+1, 1), nil
	case "queue-move-bottom":
		return s.requeue(+1, engine.MaxTorrents), nil
	}
	return nil, errors.New("method name not recognized") // remotes look for these words
}

// requeue moves torrents so many steps in a direction, and keeps their order. Direction -1 is toward the top.
func (s *server) requeue(direction, steps int) action {
	return func(torrents []engine.Status) (err error) {
		end := 0 // the furthest position that the next torrent may take
		if direction > 0 {
			end = len(s.Engine.List()) - 1
			slices.Reverse(torrents)
		}
		for _, t := range torrents {
			to := t.Position + direction*min(steps, direction*(end-t.Position))
			err = errors.Join(err, s.Engine.Requeue(t.ID, to))
			end = to - direction
		}
		return err
	}
}
