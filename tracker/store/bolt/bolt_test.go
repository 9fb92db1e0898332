package bolt

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/storetest"
)

func TestItBehavesAsAStore(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := t.TempDir()
		return func() (store.Store, error) { return Open(dir) }
	})
}

func TestASecondOpenerIsToldOfTheFirst(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	before, _ := os.ReadFile(filepath.Join(dir, fileName))
	synctest.Test(t, func(t *testing.T) { // the wait for the lock takes no real time
		_, err := Open(dir)
		if !errors.Is(err, ErrInUse) || !strings.Contains(err.Error(), "another tracker is using "+dir) {
			t.Errorf("a second tracker got %v", err)
		}
	})
	if after, err := os.ReadFile(filepath.Join(dir, fileName)); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the file changed: %v", err)
	}
}

func TestAFileThatIsNotOursIsReportedAndLeftAlone(t *testing.T) {
	dir := t.TempDir()
	junk := strings.Repeat("junk", 5000)
	path := filepath.Join(dir, fileName)
	if err := os.WriteFile(path, []byte(junk), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(dir)
	if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), path) || string(after) != junk {
		t.Errorf("got %v", err)
	}
}

func TestTheFirstFormatIsConvertedWhole(t *testing.T) {
	dir := t.TempDir()
	seed := bytes.Repeat([]byte{7}, ed25519.SeedSize)
	hash := bytes.Repeat([]byte{1}, 20)
	peer := slices.Concat(
		[]byte{3},
		bytes.Repeat([]byte{9}, 16),
		binary.AppendUvarint(nil, 1.8e9),
		[]byte("\x06\x0a\x00\x00\x01\x02\x01\x04oslo\x09\x90"),
	)
	old := must.Get(bbolt.Open(filepath.Join(dir, fileName), 0o600, nil))
	must.Do(old.Update(func(tx *bbolt.Tx) error {
		bucket := func(name string) *bbolt.Bucket { return must.Get(tx.CreateBucketIfNotExists([]byte(name))) }
		must.Do(bucket("meta").Put([]byte("version"), []byte("1")))
		must.Do(bucket("meta").Put([]byte("key"), seed))
		must.Do(bucket("peers").Put(slices.Concat(hash, hash), peer))
		return bucket("completed").Put(hash, []byte{5})
	}))
	must.Do(old.Close())
	first, fresh, err := Keys(dir)
	running := must.Get(Open(dir))
	defer running.Close()
	again, _, _ := Keys(dir)
	if err != nil || fresh || !bytes.Equal(first.Signing.Seed(), seed) || !reflect.DeepEqual(again, first) {
		t.Error("the key has changed:", err)
	}
	got := fmt.Sprintf("%v", must.Get(running.Get(store.Completions, string(hash))))
	site := must.Get(store.ParseSite(must.Get(running.Get(store.Sites, string(hash)+string(hash)))))
	must.Do(running.Replay(func(segment []byte) error {
		return store.EachRecord(segment, func(r *store.Record) {
			got += fmt.Sprint(r.AnyAddr(), r.Seen().Unix(), r.Is(store.Seed), r.Secret[7])
		})
	}))
	if got != "[5]10.0.0.1:258 1800000000 true 9" ||
		!reflect.DeepEqual(site, store.Site{Location: "oslo", SatEnabled: true, Have: bitfield.Of(4, 0, 3)}) {
		t.Errorf("%s; %+v", got, site)
	}
}

func TestDamageAnywhereIsReportedAndLeftOrHarmsNothing(t *testing.T) {
	dir := t.TempDir()
	random := rand.New(rand.NewPCG(1, 2))
	value := bytes.Repeat([]byte("data"), 700)
	path := filepath.Join(dir, fileName)
	s := must.Get(Open(dir))
	var batch store.Batch
	for i := range 20 {
		batch.Edits = append(batch.Edits, store.Edit{Table: store.Metainfos, Key: fmt.Sprint(i), Value: value})
	}
	must.Do(s.Write(batch))
	must.Do(s.Write(store.Batch{}))
	must.Do(s.Close())
	sound := must.Get(os.ReadFile(path))
	reported := 0
	for round := range 300 {
		damaged := bytes.Clone(sound)
		at := random.IntN(len(sound)>>12)<<12 + random.IntN(1+round%2*4000)
		copy(damaged[at:], bytes.Repeat([]byte{byte(round)}, 1+random.IntN(40)))
		if round%10 == 0 {
			damaged = damaged[:at+1]
		}
		must.Do(os.Remove(path)) // a fault inside bbolt leaves the old one mapped, and so locked
		must.Do(os.WriteFile(path, damaged, 0o600))
		s, err := Open(dir)
		if err != nil {
			reported++
			if !strings.Contains(err.Error(), path) || !bytes.Equal(must.Get(os.ReadFile(path)), damaged) {
				t.Fatalf("at %d: %v", at, err)
			}
			continue
		}
		if got := must.Get(s.Read(store.Metainfos)); len(got) != 20 || !bytes.Equal(got["7"], value) {
			t.Fatalf("damage at %d left %d values", at, len(got))
		}
		s.Close()
	}
	if reported < 100 {
		t.Errorf("only %d were reported", reported)
	}
}

func TestTheLogDropsOnlyWhatIsOlderThanKeep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must.Get(Open(t.TempDir()))
		defer s.Close()
		for _, segment := range []string{"a", "b", "c"} {
			must.Do(s.Write(store.Batch{Log: []byte(segment), Keep: time.Hour}))
			time.Sleep(40 * time.Minute)
		}
		log := ""
		must.Do(s.Replay(func(segment []byte) error {
			log += string(segment)
			return nil
		}))
		if log != "bc" {
			t.Errorf("the log holds %q", log)
		}
	})
}

func TestADamagedKeyIsReportedAndNotReplaced(t *testing.T) {
	dir := t.TempDir()
	if _, fresh, err := Keys(dir); !fresh || err != nil {
		t.Fatalf("in a new folder: fresh %t, %v", fresh, err)
	}
	path := filepath.Join(dir, signingFile)
	must.Do(os.WriteFile(path, []byte("junk"), 0o600))
	_, _, err := Keys(dir)
	if err == nil || !strings.Contains(err.Error(), path+" is damaged") ||
		string(must.Get(os.ReadFile(path))) != "junk" {
		t.Errorf("got %v", err)
	}
}

func TestADatabaseThatCannotBeUsedIsRefusedWithItsCause(t *testing.T) {
	type entry struct{ bucket, key, value string }
	for cause, entries := range map[string][]entry{
		"not a tracker's":        {{"other", "key", "value"}},
		`"99"`:                   {{metaBucket, "version", "99"}},
		store.ErrDamaged.Error(): {{metaBucket, "version", "1"}, {"peers", "short", "value"}},
	} {
		dir := t.TempDir()
		db := must.Get(bbolt.Open(filepath.Join(dir, fileName), 0o600, nil))
		must.Do(db.Update(func(tx *bbolt.Tx) error {
			for _, e := range entries {
				bucket := must.Get(tx.CreateBucketIfNotExists([]byte(e.bucket)))
				must.Do(bucket.Put([]byte(e.key), []byte(e.value)))
			}
			return nil
		}))
		must.Do(db.Close())
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestABatchWithABadEditWritesNothing(t *testing.T) {
	s := must.Get(Open(t.TempDir()))
	defer s.Close()
	good := store.Edit{Table: store.Sites, Key: "good", Value: []byte("value")}
	keyless := store.Edit{Table: store.Sites, Value: []byte("value")}
	err := s.Write(store.Batch{Edits: []store.Edit{good, keyless}})
	if err == nil || !strings.Contains(err.Error(), fileName) || must.Get(s.Get(good.Table, good.Key)) != nil {
		t.Errorf("got %v", err)
	}
}
