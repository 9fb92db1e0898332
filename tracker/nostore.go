package tracker

import (
	"time"

	"github.com/sattorrent/sattorrent/tracker/store"
)

// noStore stands in for a nil Config.Store. It is always empty, and drops what is written to it.
type noStore struct{}

func (noStore) Keys(*store.Keys) (store.Keys, error)        { return store.NewKeys(), nil }
func (noStore) Epoch(now time.Time) (uint32, error)         { return uint32(now.Unix()), nil }
func (noStore) Read(store.Table) (map[string][]byte, error) { return nil, nil }
func (noStore) Get(store.Table, string) ([]byte, error)     { return nil, nil }
func (noStore) Write(store.Batch) error                     { return nil }
func (noStore) Replay(func([]byte) error) error             { return nil }
func (noStore) Close() error                                { return nil }
