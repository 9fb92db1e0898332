package oneway

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/boltfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	ledgerName    = ".sattorrent.db"
	ledgerVersion = "1"
	// Its buckets. All but the first are keyed by info hash.
	metaBucket  = "meta"
	entryBucket = "entries"
	infoBucket  = "infos"
	shelfBucket = "shelves"
)

var errQuota = errors.New("it does not fit the quota")

// stage is how far a torrent has come.
type stage int

const (
	unknown stage = iota
	begun
	whole
	delivered
)

type entry struct {
	Name  string   `json:"name"`
	Apart bool     `json:"apart,omitempty"` // another torrent had its name
	Size  int64    `json:"size"`
	Tags  []string `json:"tags,omitempty"`
	Stage stage    `json:"stage"`

	since   time.Time // in this run
	fromSky int64
}

// entryFields is an entry without its methods.
type entryFields entry

// storedEntry adds the name's bytes where they are not UTF-8, which a JSON string cannot hold.
type storedEntry struct {
	*entryFields
	NameBytes []byte `json:"name_base64,omitempty"`
}

func (e *entry) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedEntry{(*entryFields)(e), torrentfile.BytesUnlessText(e.Name)})
}

func (e *entry) UnmarshalJSON(data []byte) error {
	stored := storedEntry{entryFields: (*entryFields)(e)}
	err := json.Unmarshal(data, &stored)
	e.Name = cmp.Or(string(stored.NameBytes), e.Name)
	return err
}

// ledger is a folder's record of what has been received into it. Its file's lock keeps a second receiver out.
type ledger struct {
	dir string
	db  *bbolt.DB

	admitting sync.Mutex
	mu        sync.Mutex // never held while writing
	// pending leaves out those that are on disk as delivered, of which a site gathers ever more.
	pending map[torrentfile.Hash]entry
}

// Folders returns where a receiver may have put a torrent under dir.
func Folders(dir string, hash torrentfile.Hash) []string {
	return []string{dir, filepath.Join(dir, hash.String()[:12])}
}

func openLedger(dir string, log *slog.Logger) (l *ledger, err error) {
	l = &ledger{dir: dir, pending: map[torrentfile.Hash]entry{}}
	path := filepath.Join(dir, ledgerName)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	// Nobody may come to this site for months, and what is in the folder can be checked again.
	l.db, err = boltfile.Open(path, checkLedger)
	if errors.Is(err, boltfile.ErrDamaged) {
		log.Error("starting the record afresh; what is in the folder is kept, but may be delivered again", "file", path, "error", err)
		err = os.Rename(path, path+".damaged")
		if err == nil {
			l.db, err = boltfile.Open(path, checkLedger)
		}
	}
	if errors.Is(err, boltfile.ErrInUse) {
		return nil, fmt.Errorf("another receiver is using %s; give this one its own --dir", dir)
	} else if err == nil {
		err = l.db.Update(prepareLedger)
		if err == nil {
			err = l.load()
		}
		if err != nil {
			l.db.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return l, nil
}

// checkLedger reads every value.
func checkLedger(tx *bbolt.Tx) error {
	if meta := tx.Bucket([]byte(metaBucket)); meta != nil && string(meta.Get([]byte("version"))) != ledgerVersion {
		return boltfile.ErrLater
	}
	return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		return bucket.ForEach(func(key, value []byte) error {
			value = bytes.Clone(value)
			if string(name) == entryBucket && (len(key) != len(torrentfile.Hash{}) || json.Unmarshal(value, new(entry)) != nil) {
				return errors.New("a record cannot be read")
			}
			return nil
		})
	})
}

func prepareLedger(tx *bbolt.Tx) error {
	for _, name := range []string{metaBucket, entryBucket, infoBucket, shelfBucket} {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	return tx.Bucket([]byte(metaBucket)).Put([]byte("version"), []byte(ledgerVersion))
}

// load fills pending.
func (l *ledger) load() error {
	return l.each(func(hash torrentfile.Hash, e entry) {
		if e.Stage != delivered {
			e.since = time.Now()
			l.pending[hash] = e
		}
	})
}

func (l *ledger) folder(hash torrentfile.Hash, e entry) string {
	if e.Apart {
		return Folders(l.dir, hash)[1]
	}
	return l.dir
}

// present reports whether an entry takes room: a finished torrent that the user has moved away does not.
func (l *ledger) present(hash torrentfile.Hash, e entry) bool {
	_, err := os.Lstat(filepath.Join(l.folder(hash, e), e.Name))
	return e.Stage == begun || err == nil
}

func (l *ledger) entry(hash torrentfile.Hash) entry {
	l.mu.Lock()
	e, pending := l.pending[hash]
	l.mu.Unlock()
	if !pending {
		_ = json.Unmarshal(l.read(entryBucket, hash), &e) // with no record, it is unknown
	}
	return e
}

// each visits the entries on disk. That is enough for their names and sizes, and to tell those that are begun.
func (l *ledger) each(visit func(torrentfile.Hash, entry)) error {
	return l.db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(entryBucket)).ForEach(func(hash, record []byte) error {
			var e entry
			err := json.Unmarshal(record, &e)
			visit(torrentfile.Hash(hash), e)
			return err
		})
	})
}

func (l *ledger) describe(hash torrentfile.Hash) Torrent {
	e := l.entry(hash)
	return Torrent{
		InfoHash: hash, Name: e.Name, Path: filepath.Join(l.folder(hash, e), e.Name), Size: e.Size, Tags: e.Tags,
		Held: e.Size, FromSky: e.fromSky, Since: e.since,
	}
}

func (l *ledger) read(bucket string, hash torrentfile.Hash) (value []byte) {
	_ = l.db.View(func(tx *bbolt.Tx) error { // what cannot be read is heard again
		value = bytes.Clone(tx.Bucket([]byte(bucket)).Get(hash[:]))
		return nil
	})
	return value
}

// find returns a torrent's stage, and the info dictionary of one that is begun.
func (l *ledger) find(hash torrentfile.Hash) ([]byte, stage) {
	return l.read(infoBucket, hash), l.entry(hash).Stage
}

func (l *ledger) fits(size int64, quota units.Size) bool {
	if quota == 0 {
		return true
	}
	err := l.each(func(hash torrentfile.Hash, e entry) {
		if l.present(hash, e) {
			size += e.Size
		}
	})
	return err == nil && size <= int64(quota)
}

// admit gives a torrent its folder and its share of the quota, and returns what was kept of its unfinished work.
func (l *ledger) admit(t *torrentfile.Torrent, tags []string, quota units.Size) (dir string, record []byte, err error) {
	l.admitting.Lock()
	defer l.admitting.Unlock()
	e := l.entry(t.InfoHash)
	if e.Stage != unknown {
		return l.folder(t.InfoHash, e), l.read(shelfBucket, t.InfoHash), nil
	}
	if !l.fits(t.Size, quota) {
		return "", nil, errQuota
	}
	e = entry{Name: t.Name, Size: t.Size, Tags: tags, Stage: begun, Apart: strings.EqualFold(t.Name, ledgerName), since: time.Now()}
	err = l.each(func(hash torrentfile.Hash, other entry) {
		e.Apart = e.Apart || !other.Apart && strings.EqualFold(other.Name, e.Name) && l.present(hash, other)
	})
	if err != nil {
		return "", nil, fmt.Errorf("reading %s: %w", l.db.Path(), err)
	}
	return l.folder(t.InfoHash, e), nil, l.put(t.InfoHash, e, func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(infoBucket)).Put(t.InfoHash[:], t.Description())
	})
}

func (l *ledger) put(hash torrentfile.Hash, e entry, also func(*bbolt.Tx) error) error {
	record, _ := json.Marshal(&e) // it cannot fail
	err := l.write(func(tx *bbolt.Tx) error {
		return errors.Join(tx.Bucket([]byte(entryBucket)).Put(hash[:], record), also(tx))
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err == nil && e.Stage == delivered:
		delete(l.pending, hash)
	case err == nil || e.Stage == delivered:
		l.pending[hash] = e
	}
	return err
}

func (l *ledger) write(change func(*bbolt.Tx) error) error {
	if err := l.db.Update(change); err != nil {
		return fmt.Errorf("writing %s: %w", l.db.Path(), err)
	}
	return nil
}

func (l *ledger) keep(hash torrentfile.Hash, record []byte) error {
	return l.write(func(tx *bbolt.Tx) error { return tx.Bucket([]byte(shelfBucket)).Put(hash[:], record) })
}

// advance moves a torrent to a stage past begun.
func (l *ledger) advance(hash torrentfile.Hash, to stage, fromSky int64) error {
	e := l.entry(hash)
	e.Stage = to
	e.fromSky = fromSky
	return l.put(hash, e, func(tx *bbolt.Tx) error {
		return errors.Join(tx.Bucket([]byte(infoBucket)).Delete(hash[:]), tx.Bucket([]byte(shelfBucket)).Delete(hash[:]))
	})
}

func (l *ledger) undelivered() (all []Torrent) {
	l.mu.Lock()
	hashes := slices.Collect(maps.Keys(l.pending))
	l.mu.Unlock()
	for _, hash := range hashes {
		if l.entry(hash).Stage == whole {
			all = append(all, l.describe(hash))
		}
	}
	return all
}
