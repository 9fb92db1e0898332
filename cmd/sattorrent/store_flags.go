package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/tracker/store/redis"
)

// storeFlags say where a tracker's state is.
type storeFlags struct{ state, url string }

func (f *storeFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.state, "state", "", "the tracker's `folder` for its keys, swarms and publications (default: sattorrent/tracker in the XDG state folder)")
	flags.StringVar(&f.url, "store", "", "keep those in Redis instead, shared by several trackers: a `URL` such as redis://HOST:6379/0")
}

func (f storeFlags) dir() (string, error) {
	if strings.Contains(f.state, "://") {
		return "", usageError{errors.New("--state is a folder; give Redis's URL as --store")}
	} else if f.state != "" {
		return f.state, nil
	}
	dir, err := stateDir("tracker")
	if err != nil {
		return "", usageError{fmt.Errorf("%w; give --state", err)}
	}
	return dir, nil
}

func (f storeFlags) open() (store.Store, error) {
	if f.url != "" {
		shared, err := redis.Open(f.url)
		if errors.Is(err, redis.ErrURL) {
			err = usageError{fmt.Errorf("--store: %w", err)}
		}
		return shared, err
	}
	dir, err := f.dir()
	if err != nil {
		return nil, err
	}
	return bolt.Open(dir)
}

// keys works beside a running tracker too. It reports whether no tracker had used the state.
func (f storeFlags) keys() (keys store.Keys, fresh bool, err error) {
	if f.url == "" {
		dir, err := f.dir()
		if err != nil {
			return keys, false, err
		}
		return bolt.Keys(dir)
	}
	shared, err := f.open()
	if err != nil {
		return keys, false, err
	}
	defer shared.Close()
	proposed := store.NewKeys()
	keys, err = shared.Keys(&proposed)
	return keys, keys.Fleet == proposed.Fleet, err
}
