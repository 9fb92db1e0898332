package rpc

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// peerLimit is the connections of each torrent.
const peerLimit = 50

// torrentFacts are a torrent's settings that cannot be changed.
func torrentFacts() object {
	return object{"bandwidthPriority": encode(0), "peer-limit": encode(peerLimit), "group": encode("")}
}

// hints are taken with any value and have no effect. Remotes send them with every torrent that they add.
type hints struct {
	PeerLimit int `json:"peer-limit"`
	Priority  int `json:"bandwidthPriority"`
}

// edits are the arguments that change what a torrent fetches, and from where. An empty list of files is all of them.
type edits struct {
	Wanted         []int             `json:"files-wanted"`
	Unwanted       []int             `json:"files-unwanted"`
	High           []int             `json:"priority-high"`
	Normal         []int             `json:"priority-normal"`
	Low            []int             `json:"priority-low"`
	TrackerAdd     []string          `json:"trackerAdd"`
	TrackerRemove  []int             `json:"trackerRemove"`
	TrackerReplace []json.RawMessage `json:"trackerReplace"` // ids and URLs in turn
	TrackerList    *string           `json:"trackerList"`
}

// change checks the keys, among which the caller's own may be, and returns what applies them.
func change(args, own object) (daemon.Change, error) {
	known := objectOf(daemon.Options{})
	maps.Copy(known, objectOf(edits{}))
	maps.Copy(known, objectOf(hints{}))
	maps.Copy(known, own)
	soften(args, known)
	var e edits
	if err := cmp.Or(refuseOthers(args, known, torrentFacts()), read(args, &e)); err != nil {
		return nil, err
	}
	return func(r *daemon.Record, files int) error {
		err := cmp.Or(read(args, &r.Options), e.applyToFiles(&r.Choice, files), e.applyToTrackers(&r.Choice))
		r.Labels = append([]string{}, r.Labels...)
		return err
	}, nil
}

func (e edits) applyToFiles(c *daemon.Choice, files int) (err error) {
	set := func(list *[]int, named []int, member bool) {
		if named == nil {
			return
		}
		if len(named) > 0 && (slices.Min(named) < 0 || slices.Max(named) >= files) {
			err = fmt.Errorf("a file's number is out of range: the torrent is known to have %d", files)
			return
		}
		members := bitfield.Of(files, *list...)
		if len(named) == 0 {
			named = slices.Collect(bitfield.Full(files).All())
		}
		for _, i := range named {
			members.Clear(i)
			if member {
				members.Set(i)
			}
		}
		*list = slices.Collect(members.All())
	}
	set(&c.Skip, e.Unwanted, true)
	set(&c.Skip, e.Wanted, false)
	for rank, named := range [][]int{e.Low, e.Normal, e.High} {
		set(&c.Low, named, rank == 0)
		set(&c.High, named, rank == 2)
	}
	return err
}

func (e edits) applyToTrackers(c *daemon.Choice) error {
	if e.TrackerList == nil && len(e.TrackerAdd)+len(e.TrackerRemove)+len(e.TrackerReplace) == 0 {
		return nil
	}
	old := slices.Concat(c.Trackers...)
	replacements, err := e.replacements(old)
	if err != nil {
		return err
	}
	var tiers [][]string
	if e.TrackerList != nil {
		for tier := range strings.SplitSeq(strings.ReplaceAll(*e.TrackerList, "\r", ""), "\n\n") {
			tiers = append(tiers, strings.Fields(tier))
		}
	} else {
		for _, tier := range c.Trackers {
			tiers = append(tiers, slices.DeleteFunc(slices.Clone(tier), func(address string) bool {
				return slices.Contains(e.TrackerRemove, slices.Index(old, address))
			}))
		}
	}
	for _, tier := range tiers {
		for i, address := range tier {
			if replacement, ok := replacements[address]; ok {
				tier[i] = replacement
			}
		}
	}
	for _, address := range e.TrackerAdd {
		address = strings.TrimSpace(address)
		if !slices.Contains(slices.Concat(tiers...), address) {
			tiers = append(tiers, []string{address})
		}
	}
	for _, address := range slices.Concat(tiers...) {
		if u, err := url.Parse(address); !slices.Contains(old, address) && (err != nil || !client.Speaks(u)) {
			return fmt.Errorf("%.200q is not the URL of an HTTP or UDP tracker", address)
		}
	}
	c.Trackers = slices.DeleteFunc(tiers, func(tier []string) bool { return len(tier) == 0 })
	return nil
}

// replacements returns the new URLs by the old.
func (e edits) replacements(old []string) (map[string]string, error) {
	urls := map[string]string{}
	for pair := range slices.Chunk(e.TrackerReplace, 2) {
		var id int
		var address string
		if len(pair) < 2 || json.Unmarshal(pair[0], &id) != nil || json.Unmarshal(pair[1], &address) != nil || id < 0 || id >= len(old) {
			return nil, errors.New("trackerReplace takes the ids of the torrent's trackers, each followed by a URL")
		}
		urls[old[id]] = strings.TrimSpace(address)
	}
	return urls, nil
}

func (s *server) set(args object) (action, error) {
	var own struct {
		IDs      json.RawMessage `json:"ids"`
		ID       json.RawMessage `json:"id"`
		Position *int            `json:"queuePosition"`
		Location *string         `json:"location"`
	}
	apply, err := change(args, objectOf(own))
	err = cmp.Or(err, read(args, &own))
	if err != nil {
		return nil, err
	}
	return each(func(id int) error {
		err := s.Daemon.Set(id, apply)
		if err == nil && own.Position != nil {
			err = s.Daemon.Requeue(id, *own.Position)
		}
		if err == nil && own.Location != nil {
			err = s.Daemon.Relocate(id, *own.Location, true)
		}
		return err
	}), nil
}
