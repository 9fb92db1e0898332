package store_test

import (
	"cmp"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/storetest"
)

// memory is the simplest store.Store, so that this package's own code can go through the suite.
type memory struct {
	keys   *store.Keys
	epoch  uint32
	tables map[store.Table]map[string][]byte
	log    []segment
}

type segment struct {
	data    []byte
	written time.Time
}

func newMemory() *memory {
	m := &memory{tables: map[store.Table]map[string][]byte{}}
	for _, table := range store.Tables() {
		m.tables[table] = map[string][]byte{}
	}
	return m
}

func (m *memory) Keys(initial *store.Keys) (store.Keys, error) {
	m.keys = cmp.Or(m.keys, initial, new(store.NewKeys()))
	return *m.keys, nil
}

func (m *memory) Epoch(now time.Time) (uint32, error) {
	m.epoch = max(m.epoch+1, uint32(now.Unix()))
	return m.epoch, nil
}

func (m *memory) Read(table store.Table) (map[string][]byte, error) { return m.tables[table], nil }
func (m *memory) Get(table store.Table, key string) ([]byte, error) { return m.tables[table][key], nil }
func (m *memory) Close() error                                      { return nil }

func (m *memory) Write(b store.Batch) error {
	for _, e := range b.Edits {
		if e.Value == nil {
			delete(m.tables[e.Table], e.Key)
		} else {
			m.tables[e.Table][e.Key] = e.Value
		}
	}
	if len(b.Log) > 0 {
		m.log = slices.DeleteFunc(m.log, func(s segment) bool { return time.Since(s.written) > b.Keep })
		m.log = append(m.log, segment{data: b.Log, written: time.Now()})
	}
	return nil
}

func (m *memory) Replay(visit func([]byte) error) error {
	for _, s := range m.log {
		if err := visit(s.data); err != nil {
			return err
		}
	}
	return nil
}

func TestRecordsTablesAndBackupsReadBackTheSame(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Opener {
		m := newMemory()
		return func() (store.Store, error) { return m, nil }
	})
}

func TestAPeerKeepsOneAddressInEachFamilyAndItsTimeNeverGoesBack(t *testing.T) {
	four := netip.MustParseAddrPort("192.0.2.1:1")
	six := netip.MustParseAddrPort("[2001:db8::1]:2")
	now := time.Unix(1.8e9, 0)
	var p store.Peer
	p.See(now, six)
	p.See(now.Add(-time.Hour), four)
	if p.AnyAddr() != four || p.Addr(store.V6) != six || !p.Seen().After(now) || !p.SeenIn(store.V4).Equal(now) {
		t.Errorf("%+v", p)
	}
	p.Forget(store.V4)
	if p.AnyAddr() != six || p.Addr(store.V4).IsValid() {
		t.Errorf("without its IPv4 address: %+v", p)
	}
}

func TestMarkChangesOnlyItsOwnFlags(t *testing.T) {
	p := store.Peer{Flags: store.Seed | store.Dish}
	p.Mark(store.Dish, false)
	p.Mark(store.Gone, true)
	if p.Flags != store.Seed|store.Gone || p.Is(store.Dish) || !p.Is(store.Seed|store.Paused) {
		t.Errorf("%b", p.Flags)
	}
}

func TestASiteReadsBackTheSameAndACutOneIsDamaged(t *testing.T) {
	site := store.Site{Location: "Tromsø", SatEnabled: true, Have: bitfield.Of(90, 3, 70)}
	value := site.Append(nil)
	if got := must.Get(store.ParseSite(value)); !reflect.DeepEqual(got, site) {
		t.Errorf("%+v", got)
	}
	if _, err := store.ParseSite(value[:len(value)-1]); !errors.Is(err, store.ErrDamaged) {
		t.Error(err)
	}
}

func TestACountOfDownloadsReadsBackTheSameAndZeroIsRemoved(t *testing.T) {
	hash := torrentfile.Hash{1, 2}
	edit := store.SetCompletions(hash, 300)
	if got, n, err := store.ParseCompletions(edit.Key, edit.Value); got != hash || n != 300 || err != nil {
		t.Errorf("%v, %d, %v", got, n, err)
	}
	if _, _, err := store.ParseCompletions("short", edit.Value); !errors.Is(err, store.ErrDamaged) {
		t.Error(err)
	}
	if value := store.SetCompletions(hash, 0).Value; value != nil {
		t.Errorf("zero is stored as %v", value)
	}
}
