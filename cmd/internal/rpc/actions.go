package rpc

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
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
func (s *server) choose(ids json.RawMessage) ([]daemon.Status, error) {
	all := s.Daemon.List()
	if ids == nil {
		return all, nil
	} else if string(ids) == recentlyActive {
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
		if hash, err := torrentfile.ParseHash(text[:min(len(text), 40)]); err == nil {
			hashes[hash] = true
		} else if id, err := strconv.Atoi(text); err == nil {
			numbers[id] = true
		} else {
			return nil, fmt.Errorf("%.60s is not a torrent's id or hash", item)
		}
	}
	return slices.DeleteFunc(all, func(t daemon.Status) bool {
		return !numbers[t.ID] && !slices.ContainsFunc(t.Link.Hashes, func(h torrentfile.Hash) bool { return hashes[h] })
	}), nil
}

// quiet reports whether a torrent has no news for a remote that asks for the recently active.
func quiet(t daemon.Status) bool {
	return t.Stage != daemon.Checking && time.Since(t.Changed) > recentTime
}

type action func([]daemon.Status) error

func each(do func(id int) error) action {
	return func(torrents []daemon.Status) (err error) {
		for _, t := range torrents {
			err = errors.Join(err, do(t.ID))
		}
		return err
	}
}

// action returns a method that acts on chosen torrents.
func (s *server) action(method string, args object) (action, error) {
	d := s.Daemon
	var given struct {
		Location string `json:"location"`
		Move     bool   `json:"move"`
		Delete   bool   `json:"delete-local-data"`
	}
	soften(args, objectOf(given))
	if err := read(args, &given); err != nil {
		return nil, err
	}
	switch method {
	case "torrent-start", "torrent-start-now", "torrent-stop":
		return each(func(id int) error {
			return d.Set(id, func(r *daemon.Record, _ int) error {
				r.Paused = method == "torrent-stop"
				r.Forced = method == "torrent-start-now"
				return nil
			})
		}), nil
	case "torrent-verify":
		return each(d.Verify), nil
	case "torrent-reannounce":
		return each(d.Reannounce), nil
	case "torrent-set":
		return s.set(args)
	case "torrent-set-location":
		return each(func(id int) error { return d.Relocate(id, given.Location, given.Move) }), nil
	case "torrent-remove":
		return each(func(id int) error { return d.Remove(id, given.Delete) }), nil
	case "queue-move-top":
		return s.requeue(-1, daemon.MaxTorrents), nil
	case "queue-move-up":
		return s.requeue(-1, 1), nil
	case "queue-move-down":
		return s.requeue(+1, 1), nil
	case "queue-move-bottom":
		return s.requeue(+1, daemon.MaxTorrents), nil
	}
	return nil, errors.New("method name not recognized") // remotes look for these words
}

// requeue moves torrents so many steps in a direction, and keeps their order.
func (s *server) requeue(direction, steps int) action {
	return func(torrents []daemon.Status) (err error) {
		end := 0
		if direction > 0 {
			end = len(s.Daemon.List()) - 1
			slices.Reverse(torrents)
		}
		for _, t := range torrents {
			to := t.Position + direction*min(steps, direction*(end-t.Position))
			err = errors.Join(err, s.Daemon.Requeue(t.ID, to))
			end = to - direction
		}
		return err
	}
}
