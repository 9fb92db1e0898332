package rpc

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// peerLimit is the most connections that a torrent has.
const peerLimit = 50

// torrentFacts are a torrent's settings that cannot be changed.
func torrentFacts() object {
	return object{"bandwidthPriority": encode(0), "peer-limit": encode(peerLimit), "group": encode("")}
}

// hints are accepted with any value and have no effect. Remotes send them with every torrent that they add.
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

// change returns what applies the arguments that torrent-add and torrent-set share. It refuses any other argument,
// except those in own, which the caller handles.
func change(args, own object) (engine.Change, error) {
	known := objectOf(engine.Options{})
	maps.Copy(known, objectOf(edits{}))
	maps.Copy(known, objectOf(hints{}))
	maps.Copy(known, own)
	acceptNumericBools(args, known)
	if err := refuseOthers(args, known, torrentFacts()); err != nil {
		return nil, err
	}
	var e edits
	if err := read(args, &e); err != nil {
		return nil, err
	}

	return func(r *engine.Record, files int) error {
		if err := read(args, &r.Options); err != nil {
			return err
		}
		r.Labels = append([]string{}, r.Labels...) // remotes expect a list, never null
		if err := e.applyToFiles(&r.Choice, files); err != nil {
			return err
		}
		return e.applyToTrackers(&r.Choice)
	}, nil
}

func (e edits) applyToFiles(c *engine.Choice, files int) error {
	for _, i := range slices.Concat(e.Wanted, e.Unwanted, e.High, e.Normal, e.Low) {
		if i < 0 || i >= files {
			return fmt.Errorf("a file's number is out of range: the torrent is known to have %d", files)
		}
	}

	// edit adds the named files to a list, or removes them from it.
	const add, remove = true, false
	edit := func(list *[]int, adding bool, named []int) {
		if named == nil {
			return
		}
		if len(named) == 0 {
			named = slices.Collect(bitfield.Full(files).All())
		}
		members := bitfield.Of(files, *list...)
		for _, i := range named {
			if adding {
				members.Set(i)
			} else {
				members.Clear(i)
			}
		}
		*list = slices.Collect(members.All())
	}

	// For a file that is named twice, the later line wins.
	edit(&c.Skip, add, e.Unwanted)
	edit(&c.Skip, remove, e.Wanted)

	edit(&c.Low, add, e.Low)
	edit(&c.Low, remove, e.Normal)
	edit(&c.Low, remove, e.High)

	edit(&c.High, remove, e.Low)
	edit(&c.High, remove, e.Normal)
	edit(&c.High, add, e.High)
	return nil
}

func (e edits) applyToTrackers(c *engine.Choice) error {
	if e.TrackerList == nil && len(e.TrackerAdd)+len(e.TrackerRemove)+len(e.TrackerReplace) == 0 {
		return nil
	}
	old := slices.Concat(c.Trackers...) // a tracker's id is its index here
	replacements, err := e.replacements(old)
	if err != nil {
		return err
	}

	tiers := e.keptTiers(c.Trackers)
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
		if slices.Contains(old, address) { // a .torrent may name trackers of other kinds
			continue
		}
		if u, err := url.Parse(address); err != nil || !client.Speaks(u) {
			return fmt.Errorf("%.200q is not the URL of an HTTP or UDP tracker", address)
		}
	}
	c.Trackers = slices.DeleteFunc(tiers, func(tier []string) bool { return len(tier) == 0 })
	return nil
}

// keptTiers returns the tiers of trackerList if that is given, or else a copy of the old ones without those removed.
func (e edits) keptTiers(old [][]string) (tiers [][]string) {
	if e.TrackerList != nil {
		text := strings.ReplaceAll(*e.TrackerList, "\r", "")
		for tier := range strings.SplitSeq(text, "\n\n") {
			tiers = append(tiers, strings.Fields(tier))
		}
		return tiers
	}

	byID := slices.Concat(old...)
	isRemoved := func(address string) bool { return slices.Contains(e.TrackerRemove, slices.Index(byID, address)) }
	for _, tier := range old {
		tiers = append(tiers, slices.DeleteFunc(slices.Clone(tier), isRemoved))
	}
	return tiers
}

var errBadReplacement = errors.New("trackerReplace takes the ids of the torrent's trackers, each followed by a URL")

// replacements returns the new URLs by the old.
func (e edits) replacements(old []string) (map[string]string, error) {
	urls := map[string]string{}
	for pair := range slices.Chunk(e.TrackerReplace, 2) {
		if len(pair) < 2 {
			return nil, errBadReplacement
		}
		var id int
		if err := json.Unmarshal(pair[0], &id); err != nil || id < 0 || id >= len(old) {
			return nil, errBadReplacement
		}
		var address string
		if err := json.Unmarshal(pair[1], &address); err != nil {
			return nil, errBadReplacement
		}
		urls[old[id]] = strings.TrimSpace(address)
	}
	return urls, nil
}

// set returns the action of torrent-set.
func (s *server) set(args object) (action, error) {
	var own struct {
		IDs      json.RawMessage `json:"ids"`
		ID       json.RawMessage `json:"id"`
		Position *int            `json:"queuePosition"`
		Location *string         `json:"location"`
	}
	apply, err := change(args, objectOf(own))
	if err != nil {
		return nil, err
	}
	if err := read(args, &own); err != nil {
		return nil, err
	}

	return each(func(id int) error {
		err := s.Engine.Set(id, apply)
		if err == nil && own.Position != nil {
			err = s.Engine.Requeue(id, *own.Position)
		}
		if err == nil && own.Location != nil {
			err = s.Engine.Relocate(id, *own.Location, true)
		}
		return err
	}), nil
}
