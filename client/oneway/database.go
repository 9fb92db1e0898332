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
	databaseName    = ".sattorrent.db"
	databaseVersion = "1"
	// The database's buckets. All but the first are keyed by info hash.
	metaBucket       = "meta"
	entryBucket      = "entries"
	infoBucket       = "infos"
	checkpointBucket = "shelves"
)

var errQuota = errors.New("it does not fit the quota")

// InUseError is Open's error for a folder that another receiver has.
type InUseError struct{ Dir string }

func (e InUseError) Error() string { return "another receiver is using " + e.Dir }

// stage is how far a torrent has come. The numbers are stored.
type stage int

const (
	unknown   stage = iota
	begun           // it has a folder and its share of the quota
	whole           // its files are finished
	delivered       // Config.Deliver has accepted it
)

// entry is the database's record of a torrent.
type entry struct {
	Name  string   `json:"name"`
	Apart bool     `json:"apart,omitempty"` // it has a folder of its own, since another torrent had its name
	Size  int64    `json:"size"`
	Tags  []string `json:"tags,omitempty"`
	Stage stage    `json:"stage"`

	// These are of this run, and are not stored.
	since   time.Time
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

// database is a folder's record of what has been received into it. Its file's lock keeps a second receiver out.
type database struct {
	dir  string
	bolt *bbolt.DB

	// admitting makes new torrents take turns at the quota and the names, and so is held across I/O.
	admitting sync.Mutex

	mu sync.Mutex // never held across I/O
	// pending has the entries that are not on disk as delivered. A site gathers ever more of the others.
	pending map[torrentfile.Hash]entry
}

// Folders returns where a receiver may have put a torrent under dir.
func Folders(dir string, hash torrentfile.Hash) []string {
	return []string{dir, filepath.Join(dir, hash.String()[:12])}
}

func openDatabase(dir string, log *slog.Logger) (*database, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, databaseName)
	bolt, err := openOrReplace(path, log)
	if errors.Is(err, boltfile.ErrInUse) {
		return nil, InUseError{Dir: dir}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}

	db := &database{dir: dir, bolt: bolt, pending: map[torrentfile.Hash]entry{}}
	if err := db.load(); err != nil {
		bolt.Close()
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

// openOrReplace opens the database's file, or starts a new one if it is damaged. Nobody may
// come to this site for months, and what is in the folder can be checked again.
func openOrReplace(path string, log *slog.Logger) (*bbolt.DB, error) {
	bolt, err := boltfile.Open(path, checkDatabase)
	if !errors.Is(err, boltfile.ErrDamaged) {
		return bolt, err
	}
	log.Error("starting the record afresh; what is in the folder is kept, but may be delivered again",
		"file", path, "error", err)
	if err := os.Rename(path, path+".damaged"); err != nil {
		return nil, err
	}
	return boltfile.Open(path, checkDatabase)
}

// checkDatabase reads every value, so that damage shows at the start and not later.
func checkDatabase(tx *bbolt.Tx) error {
	meta := tx.Bucket([]byte(metaBucket))
	if meta != nil && string(meta.Get([]byte("version"))) != databaseVersion {
		return boltfile.ErrLater
	}
	return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		return bucket.ForEach(func(key, value []byte) error {
			value = bytes.Clone(value) // which reads all its pages
			if string(name) != entryBucket {
				return nil
			}
			err := json.Unmarshal(value, new(entry))
			if err != nil || len(key) != len(torrentfile.Hash{}) {
				return errors.New("a record cannot be read")
			}
			return nil
		})
	})
}

func prepareDatabase(tx *bbolt.Tx) error {
	for _, name := range []string{metaBucket, entryBucket, infoBucket, checkpointBucket} {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	return tx.Bucket([]byte(metaBucket)).Put([]byte("version"), []byte(databaseVersion))
}

// load makes the buckets that are missing, and fills pending.
func (db *database) load() error {
	if err := db.bolt.Update(prepareDatabase); err != nil {
		return err
	}
	return db.eachEntry(func(hash torrentfile.Hash, e entry) {
		if e.Stage != delivered {
			e.since = time.Now()
			db.pending[hash] = e
		}
	})
}

func (db *database) folder(hash torrentfile.Hash, e entry) string {
	if e.Apart {
		return Folders(db.dir, hash)[1]
	}
	return db.dir
}

// takesRoom reports whether a torrent is in the folder. A finished torrent that the user has moved away is not.
func (db *database) takesRoom(hash torrentfile.Hash, e entry) bool {
	_, err := os.Lstat(filepath.Join(db.folder(hash, e), e.Name))
	return e.Stage == begun || err == nil
}

func (db *database) entry(hash torrentfile.Hash) entry {
	db.mu.Lock()
	e, pending := db.pending[hash]
	db.mu.Unlock()
	if !pending {
		_ = json.Unmarshal(db.read(entryBucket, hash), &e) // with no record, it is unknown
	}
	return e
}

// eachEntry visits the entries as they are on disk, where their names and sizes, and whether they are begun, are right.
func (db *database) eachEntry(visit func(torrentfile.Hash, entry)) error {
	return db.bolt.View(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(entryBucket)).ForEach(func(hash, record []byte) error {
			var e entry
			err := json.Unmarshal(record, &e)
			visit(torrentfile.Hash(hash), e)
			return err
		})
	})
}

// describe returns a torrent as it is once it is finished.
func (db *database) describe(hash torrentfile.Hash) Torrent {
	e := db.entry(hash)
	return Torrent{
		InfoHash: hash,
		Name:     e.Name,
		Path:     filepath.Join(db.folder(hash, e), e.Name),
		Size:     e.Size,
		Tags:     e.Tags,
		Held:     e.Size,
		FromSky:  e.fromSky,
		Since:    e.since,
	}
}

func (db *database) read(bucket string, hash torrentfile.Hash) (value []byte) {
	_ = db.bolt.View(func(tx *bbolt.Tx) error { // what cannot be read is heard again
		value = bytes.Clone(tx.Bucket([]byte(bucket)).Get(hash[:]))
		return nil
	})
	return value
}

// find returns a torrent's info dictionary, which is kept only while it is begun, and its stage.
func (db *database) find(hash torrentfile.Hash) ([]byte, stage) {
	return db.read(infoBucket, hash), db.entry(hash).Stage
}

// fits reports whether the quota has room for a torrent of the given size.
func (db *database) fits(size int64, quota units.Size) bool {
	if quota == 0 {
		return true
	}
	err := db.eachEntry(func(hash torrentfile.Hash, e entry) {
		if db.takesRoom(hash, e) {
			size += e.Size
		}
	})
	return err == nil && size <= int64(quota)
}

// admit gives a torrent its folder and its share of the quota, and returns the checkpoint of its unfinished work.
func (db *database) admit(
	t *torrentfile.Torrent, tags []string, quota units.Size,
) (dir string, checkpoint []byte, err error) {
	db.admitting.Lock()
	defer db.admitting.Unlock()
	e := db.entry(t.InfoHash)
	if e.Stage != unknown {
		return db.folder(t.InfoHash, e), db.read(checkpointBucket, t.InfoHash), nil
	}
	if !db.fits(t.Size, quota) {
		return "", nil, errQuota
	}

	taken, err := db.nameIsTaken(t.Name)
	if err != nil {
		return "", nil, fmt.Errorf("reading %s: %w", db.bolt.Path(), err)
	}
	e = entry{Name: t.Name, Size: t.Size, Tags: tags, Stage: begun, Apart: taken, since: time.Now()}
	err = db.put(t.InfoHash, e, func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(infoBucket)).Put(t.InfoHash[:], t.Description())
	})
	return db.folder(t.InfoHash, e), nil, err
}

// nameIsTaken reports whether another torrent, or the database itself, has a name at the top of the folder.
func (db *database) nameIsTaken(name string) (bool, error) {
	taken := strings.EqualFold(name, databaseName)
	err := db.eachEntry(func(hash torrentfile.Hash, other entry) {
		if !other.Apart && strings.EqualFold(other.Name, name) && db.takesRoom(hash, other) {
			taken = true
		}
	})
	return taken, err
}

// put writes an entry, and makes another change in the same transaction. A delivery that cannot
// be written is still remembered in memory, so that it is not repeated in this run.
func (db *database) put(hash torrentfile.Hash, e entry, also func(*bbolt.Tx) error) error {
	record, _ := json.Marshal(&e) // it cannot fail
	err := db.write(func(tx *bbolt.Tx) error {
		if err := tx.Bucket([]byte(entryBucket)).Put(hash[:], record); err != nil {
			return err
		}
		return also(tx)
	})

	db.mu.Lock()
	defer db.mu.Unlock()
	switch {
	case err == nil && e.Stage == delivered:
		delete(db.pending, hash)
	case err == nil || e.Stage == delivered:
		db.pending[hash] = e
	}
	return err
}

func (db *database) write(change func(*bbolt.Tx) error) error {
	if err := db.bolt.Update(change); err != nil {
		return fmt.Errorf("writing %s: %w", db.bolt.Path(), err)
	}
	return nil
}

func (db *database) saveCheckpoint(hash torrentfile.Hash, record []byte) error {
	return db.write(func(tx *bbolt.Tx) error { return tx.Bucket([]byte(checkpointBucket)).Put(hash[:], record) })
}

// advance moves a torrent to a stage past begun, where its info dictionary and checkpoint are no longer needed.
func (db *database) advance(hash torrentfile.Hash, to stage, fromSky int64) error {
	e := db.entry(hash)
	e.Stage = to
	e.fromSky = fromSky
	return db.put(hash, e, func(tx *bbolt.Tx) error {
		if err := tx.Bucket([]byte(infoBucket)).Delete(hash[:]); err != nil {
			return err
		}
		return tx.Bucket([]byte(checkpointBucket)).Delete(hash[:])
	})
}

// undelivered returns the torrents that are finished, and have not been delivered.
func (db *database) undelivered() (all []Torrent) {
	db.mu.Lock()
	hashes := slices.Collect(maps.Keys(db.pending))
	db.mu.Unlock()
	for _, hash := range hashes {
		if db.entry(hash).Stage == whole {
			all = append(all, db.describe(hash))
		}
	}
	return all
}
