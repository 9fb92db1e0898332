// Package store defines what a tracker keeps across restarts, and how that is
// encoded. The stores themselves lie beneath it. It imports only leaves.
package store

import (
	"context"
	"errors"
	"time"
)

// ErrDamaged reports a record that cannot be read.
var ErrDamaged = errors.New("a record is damaged")

// Table is a set of values by key.
type Table string

// The tables.
const (
	Publications Table = "publications"
	Metainfos    Table = "metainfo"
	Passkeys     Table = "passkeys"
	Completions  Table = "completed"
	Sites        Table = "sites"
)

// Tables returns them all.
func Tables() []Table { return []Table{Publications, Metainfos, Passkeys, Completions, Sites} }

// Edit sets a key, or removes it if the value is nil.
type Edit struct {
	Table Table
	Key   string
	Value []byte
}

// Batch is a set of changes that is written as one.
type Batch struct {
	Edits []Edit
	// Log is records of peers, to follow those before. Every live peer is logged anew
	// within its lifetime, so the log needs no compacting: what is older than Keep is dropped.
	Log  []byte
	Keep time.Duration
	// Live is for the other trackers of a Shared store, and is not kept.
	Live []byte
}

// Store is a tracker's lasting state. What a method writes is durable when it returns.
type Store interface {
	// Keys returns the keys, made on first use. If it is given some, it makes those.
	Keys(initial *Keys) (Keys, error)
	// Epoch returns a number higher than any it has returned before.
	Epoch(now time.Time) (uint32, error)
	Read(Table) (map[string][]byte, error)
	// Get returns nil for a key that is not there.
	Get(table Table, key string) ([]byte, error)
	Write(Batch) error
	// Replay yields the log in order. A segment is valid only during the call.
	Replay(take func(segment []byte) error) error
	Close() error
}

// Shared is a store that several trackers use at once.
type Shared interface {
	Store
	// Follow waits a while for what the others have written since Replay, or since its last call.
	Follow(ctx context.Context, take func(Batch)) error
	// Revision returns what changes whenever a publication or a passkey does.
	Revision() (Revision, error)
	// Contend makes a claim to a lease, and returns the lease as it then stands.
	Contend(ctx context.Context, name string, c Claim) (Lease, error)
}

// Revision is a state of the publications and the passkeys.
type Revision struct {
	Life  string // it changes when the store may have lost data
	Count string
}

// Claim is what a tracker wants of a lease.
type Claim struct {
	Want bool // to keep it or have it; if false, it is given up
	// Vacant lets it be taken where nobody is on record. A store can lose its records,
	// so the caller must know that no other tracker still believes itself the holder.
	Vacant bool
	// Seen is the note that was last read. If that is still there, the lease is as good as
	// vacant: its holder has stopped, and it outlasts its term only by the store's clock.
	Seen []byte
	Term time.Duration
	Note []byte // for the others to read
}

// Lease is who may do something.
type Lease struct {
	Mine, Held bool
	Note       []byte
}
