package storage

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// A record lists pieces that were safely on disk, and each file's size and time. It is
// believed for the files that still have those. So that it outlives a crash, a part file's
// time is pinned: every write of ours sets it back, and nobody else's does.

const (
	recordVersion = 1
	// keepRecords is how long an unused record is kept. Losing one costs only hashing.
	keepRecords = 90 * 24 * time.Hour
)

type record struct {
	have   bitfield.Bitfield
	stamps []stamp // zero for a file that was not there
}

func recordPath(records string, t *torrentfile.Torrent, dir string) string {
	absolute, _ := filepath.Abs(dir) // without a working folder, nothing relative can be opened either
	sum := sha256.Sum256([]byte(absolute))
	return filepath.Join(records, fmt.Sprintf("%s-%x", t.InfoHash, sum[:8]))
}

// Forget makes the next Open hash everything.
func (o Options) Forget(t *torrentfile.Torrent, dir string) error {
	if o.Records == "" {
		return nil
	}
	return os.RemoveAll(recordPath(o.Records, t, dir))
}

// Follow keeps the record of a download that has moved. If it cannot, the files are hashed.
func (o Options) Follow(t *torrentfile.Torrent, from, to string) {
	if o.Records != "" {
		_ = os.Rename(recordPath(o.Records, t, from), recordPath(o.Records, t, to))
	}
}

// readRecord returns an empty record in place of one that is missing or unreadable.
func (s *Store) readRecord() record {
	data, _ := os.ReadFile(s.record)
	return parseRecord(data, len(s.sealed), len(s.files))
}

func parseRecord(data []byte, pieces, files int) (r record) {
	end := len(data) - crc32.Size
	if end < 1 || data[0] != recordVersion || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return record{}
	}
	c := cursor.New(data[1:end])
	r.have = bitfield.Read(&c, pieces)
	for range files {
		r.stamps = append(r.stamps, stamp{int64(c.Uint64()), int64(c.Uint64())})
	}
	if c.Err() != nil {
		return record{}
	}
	return r
}

// believe returns the files that the record holds for, going by their stamps.
func (s *Store) believe(r record) map[*file]bool {
	believed := map[*file]bool{}
	for i, f := range s.files {
		if !f.exists {
			continue
		}
		believed[f] = r.stamps != nil && f.stamp.mtime == r.stamps[i].mtime && f.stamp.size >= r.stamps[i].size
		f.dirty.Store(!believed[f])
		if believed[f] && f.name == f.part {
			f.pinned.Store(f.stamp.mtime)
		}
	}
	return believed
}

// Checkpoint is CheckpointContext with a context that never ends.
func (s *Store) Checkpoint() error { return s.CheckpointContext(context.Background()) }

// CheckpointContext flushes what was written, and records the pieces that are held. If the flush fails,
// those that came after the last good one are lost, and the download must be opened anew to fetch them.
func (s *Store) CheckpointContext(ctx context.Context) error {
	if s.isSource() {
		return nil
	}
	s.finishing.Lock()
	defer s.finishing.Unlock()
	changed := s.unrecorded.Swap(false)
	if s.unwritable == nil {
		if err := s.flushLocked(ctx, func(*file) bool { return false }, (*file).pin); err != nil {
			s.unrecorded.Store(true)
			return err
		}
	}
	if changed && s.record != "" {
		s.writeRecordLocked()
	}
	return nil
}

// writeRecordLocked records the pieces of the last good flush. It needs s.finishing.
func (s *Store) writeRecordLocked() {
	data := s.flushed.Append([]byte{recordVersion})
	for _, f := range s.files {
		data = binary.AppendUvarint(data, uint64(f.stamp.size))
		data = binary.AppendUvarint(data, uint64(f.stamp.mtime))
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	if !exists(s.record) {
		pruneRecords(filepath.Dir(s.record))
	}
	if err := atomicfile.Write(s.record, data, 0o600); err != nil {
		s.log.Debug("cannot record the download's state, so its next start will hash it", "error", err)
	}
}

// pin gives a part file a time that no write would, and stamps it.
func (f *file) pin(fd *os.File) error {
	if f.pinned.Load() == 0 {
		// It is stored first, for the writes that are under way.
		f.pinned.Store(time.Now().Add(-2*time.Second - rand.N(time.Second)).UnixNano())
		if setTime(fd, f.pinned.Load()) != nil {
			f.pinned.Store(0)
		}
	}
	info, err := fd.Stat()
	if err != nil {
		return err
	}
	// A file system may keep less of a time than it is given, and a write may have just changed it.
	f.stamp = stampOf(info)
	if f.pinned.Load() != 0 && f.stamp.mtime > f.pinned.Load() {
		f.stamp.mtime = f.pinned.Load()
	}
	return nil
}

func pruneRecords(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > keepRecords {
			_ = os.Remove(filepath.Join(dir, entry.Name())) // it is tried again next time
		}
	}
}
