package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	// retryInterval is how often a publication that failed is tried again: its disk may be back.
	retryInterval   = 30 * time.Second
	maxPublications = 10_000
)

// PublishForNow publishes a torrent until the origin closes. Its data is under dir, or is fetched if that is empty.
func (o *Origin) PublishForNow(t *torrentfile.Torrent, dir string) error {
	o.warn(t, t.LinkWarnings(dir))
	if old := o.find(t.InfoHash); old != nil && o.problem(old) == nil {
		return nil // the stored terms stand
	}
	e := newEntry(t, store.Publication{Dir: dir, Since: time.Now()})
	e.passing = true
	if err := o.check(o.ctx, e); err != nil {
		return api.Refuse(api.ErrInvalid, err)
	}
	_, err := o.install(e)
	return err
}

// Publish publishes a torrent until it is withdrawn, or replaces its terms.
func (o *Origin) Publish(ctx context.Context, r api.Request) (hash torrentfile.Hash, created bool, err error) {
	if _, ok := chans.Receive(ctx, o.ready); !ok {
		return hash, false, ctx.Err()
	}
	if err := o.tracker.CheckTerms(r.Terms); err != nil {
		return hash, false, api.Refuse(api.ErrInvalid, err)
	}
	r, err = r.Unpacked()
	if err != nil {
		return hash, false, api.Refuse(api.ErrInvalid, err)
	}
	var warnings []string
	t, dir, err := o.locate(ctx, r, func(sentence string) { warnings = append(warnings, sentence) })
	if err != nil {
		return hash, false, api.Refuse(api.ErrInvalid, err)
	}
	e := newEntry(t, store.Publication{Terms: r.Terms, Dir: dir, Since: time.Now()})
	if dir != "" {
		e.Exclude = o.exclusionsFor(filepath.Join(dir, t.Name), r.Exclude)
	}
	e.warnings = slices.Concat(warnings, t.LinkWarnings(dir))
	o.warn(t, e.warnings)
	if !t.Private && slices.ContainsFunc(o.all(), func(old *entry) bool { return old.torrent.Private && old.samePath(e) }) {
		return hash, false, api.Refuse(api.ErrInvalid, fmt.Errorf("%s is published as private; unpublish that first if it is to go in the clear", t.Name))
	}
	if done, err := o.amend(e); done {
		return t.InfoHash, false, err
	}
	if err := o.check(ctx, e); err != nil {
		return hash, false, api.Refuse(api.ErrInvalid, err)
	}
	created, err = o.install(e)
	if err == nil {
		o.config.Log.Info("published", "torrent", t.Name, "hash", t.InfoHash, "fetching", dir == "")
		o.retireVersions(ctx, e, r)
	}
	return t.InfoHash, created, err
}

func (o *Origin) warn(t *torrentfile.Torrent, sentences []string) {
	for _, sentence := range sentences {
		o.config.Log.Warn(sentence, "torrent", t.Name)
	}
}

// amend gives a sound publication new terms, unless its data is to come from elsewhere.
func (o *Origin) amend(next *entry) (done bool, err error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	e := o.find(next.InfoHash)
	if e == nil || o.problem(e) != nil || next.Dir != "" && next.Dir != e.dir {
		return false, nil
	}
	next.Dir = e.Dir
	next.Since = e.Since
	if next.Exclude == nil {
		next.Exclude = e.Exclude
	}
	if err := o.save(next); err != nil {
		return true, err
	}
	o.setTerms(e, next.Publication)
	o.mu.Lock()
	defer o.mu.Unlock()
	e.warnings = next.warnings
	return true, nil
}

// setTerms makes an entry the stored one, but for where this host has its data.
func (o *Origin) setTerms(e *entry, record store.Publication) {
	o.mu.Lock()
	e.Terms = record.Terms
	e.Dir = record.Dir
	e.OpenBeam = record.OpenBeam
	e.passing = false
	e.Exclude = record.Exclude
	o.mu.Unlock()
	if e.running {
		o.announce(e)
	}
}

// install starts a checked entry in place of any other with its hash, and stores it.
func (o *Origin) install(e *entry) (created bool, err error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	return o.installLocked(e, !e.passing)
}

func (o *Origin) installLocked(e *entry, save bool) (created bool, err error) {
	old := o.find(e.InfoHash)
	err = o.ctx.Err()
	if old == nil && len(o.all()) >= maxPublications {
		err = api.Refuse(api.ErrInvalid, fmt.Errorf("the tracker has its limit of %d publications; unpublish some", maxPublications))
	}
	if err == nil && old != nil {
		old.close()
	}
	if err == nil {
		err = o.start(e)
	}
	if err == nil && save {
		err = o.save(e)
	}
	if err != nil {
		e.close()
		if e.data != nil {
			e.data.Close()
		}
		if old != nil {
			o.note(old, err, true)
		}
		return false, err
	}
	o.put(e)
	if e.dir != "" {
		err = os.RemoveAll(o.fetchDir(e.InfoHash))
	}
	return old == nil, err
}

func (e *entry) samePath(other *entry) bool {
	return e.dir != "" && e.dir == other.dir && e.torrent.Name == other.torrent.Name
}

// retireVersions withdraws what was published from the same path before that was overwritten, or
// was made anew with other files, pieces or privacy. Torrents from elsewhere may share their data.
func (o *Origin) retireVersions(ctx context.Context, e *entry, r api.Request) {
	for _, old := range o.all() {
		if old == e || !old.samePath(e) {
			continue
		}
		alike := sameFiles(old.torrent, e.torrent) && sameExecutables(old.torrent, e.torrent)
		remade := o.namesData(r) && (r.PieceSize != 0 || r.Private != old.torrent.Private || !alike)
		if remade || old.data == nil || old.data.Inspect(ctx) != nil {
			if err := o.Unpublish(old.InfoHash); err != nil {
				o.config.Log.Warn("an older version stays published", "torrent", old.torrent.Name, "error", err)
			}
		}
	}
}

// Unpublish withdraws a publication, and removes its data if the origin fetched that.
func (o *Origin) Unpublish(hash torrentfile.Hash) error {
	o.changing.Lock()
	defer o.changing.Unlock()
	err := o.withdraw(hash)
	if err == nil && o.config.OpenQuota > 0 {
		o.shun(hash, shunWithdrawn)
	}
	return err
}

func (o *Origin) withdraw(hash torrentfile.Hash) error {
	e := o.find(hash)
	if e == nil {
		return api.NotPublished(hash)
	}
	if err := o.store.Write(store.Batch{Edits: erasure(string(hash[:]))}); err != nil {
		return err
	}
	return o.drop(e)
}

// revive replaces an entry that is not running by one that is, or notes why it cannot.
func (o *Origin) revive(old *entry) {
	o.mu.Lock()
	e := newEntry(old.torrent, old.Publication)
	e.passing = old.passing
	o.mu.Unlock()
	if o.shared != nil && !Holds(e.dir, e.torrent) {
		e.dir = "" // it lies on another tracker's host
	}
	if err := o.check(o.ctx, e); err != nil {
		o.note(old, err, true)
		return
	}
	o.changing.Lock()
	defer o.changing.Unlock()
	if o.find(e.InfoHash) == old {
		e.Terms = old.Terms // which may have changed meanwhile
		e.Exclude = old.Exclude
		_, _ = o.installLocked(e, false) // a failure is noted on the old one
	} else if e.data != nil {
		e.data.Close()
	}
}

// watch tries the failed publications again, but for those whose data was read and is wrong.
func (o *Origin) watch(ctx context.Context) {
	for tick := time.Tick(retryInterval); ; {
		if _, ok := chans.Receive(ctx, tick); !ok {
			return
		}
		for _, e := range o.all() {
			o.mu.Lock()
			retry := e.failed && !errors.Is(e.problem, storage.ErrHash)
			o.mu.Unlock()
			if retry {
				o.revive(e)
			}
		}
	}
}

func (o *Origin) find(hash torrentfile.Hash) *entry {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.entries[hash]
}

func (o *Origin) put(e *entry) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.entries[e.InfoHash] = e
}

func (o *Origin) problem(e *entry) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return e.problem
}

// all returns the entries, the oldest first.
func (o *Origin) all() []*entry {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.SortedFunc(maps.Values(o.entries), func(a, b *entry) int {
		return cmp.Or(a.Since.Compare(b.Since), slices.Compare(a.InfoHash[:], b.InfoHash[:]))
	})
}
