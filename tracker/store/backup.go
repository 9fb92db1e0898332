package store

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// A backup is gzip of this line and then of entries: a table's name, a key and a
// value, each after its length. These tables are its own.
const (
	backupMagic       = "sattorrent backup 1\n"
	keysTable   Table = "keys"
	logTable    Table = "log"
	endTable    Table = "end"
)

// ErrBackup marks a fault in a backup, and not in the store.
var ErrBackup = errors.New("this is not a whole backup of a tracker")

// Backup writes a store's keys and tables, and then the given segments in place of its log.
func Backup(w io.Writer, s Store, log iter.Seq[[]byte]) error {
	keys, err := s.Keys(nil)
	if err != nil {
		return err
	}
	out, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
	write := func(table Table, key string, value []byte) {
		head := append(cursor.AppendInt(append(cursor.AppendInt(nil, len(table)), table...), len(key)), key...)
		_, _ = out.Write(cursor.AppendInt(head, len(value))) // Close reports a failure
		_, _ = out.Write(value)
	}
	_, _ = io.WriteString(out, backupMagic)
	write(keysTable, "", keys.Append(nil))
	for _, table := range Tables() {
		entries, err := s.Read(table)
		if err != nil {
			return err
		}
		for key, value := range entries {
			write(table, key, value)
		}
	}
	for segment := range log {
		write(logTable, "", segment)
	}
	write(endTable, "", nil)
	return out.Close()
}

// CheckBackup reads a backup to its end, and returns its keys and the number of its publications and of its peers.
func CheckBackup(r io.Reader) (keys Keys, publications, peers int, err error) {
	err = eachEntry(r, func(e Edit) error {
		switch e.Table {
		case keysTable:
			var damaged error
			keys, damaged = ParseKeys(e.Value)
			if damaged != nil {
				return ErrBackup
			}
		case Publications:
			publications++
		case logTable:
			return EachRecord(e.Value, func(*Record) { peers++ })
		}
		return nil
	})
	if err == nil && keys.Signing == nil {
		err = ErrBackup
	}
	return keys, publications, peers, err
}

// Restore fills a store that is new, or has the same keys, from a backup that CheckBackup has passed.
func Restore(s Store, keys Keys, r io.Reader) error {
	has, err := s.Keys(&keys)
	if err != nil {
		return err
	}
	const remedy = "restore into a new folder, or an empty Redis database"
	if !has.Signing.Equal(keys.Signing) {
		return errors.New("the state is another tracker's; " + remedy)
	} else if has.Fleet != keys.Fleet {
		return errors.New("the state has another secret for private torrents than the backup; " + remedy)
	}
	batch := Batch{Keep: 365 * 24 * time.Hour}
	size := 0
	return eachEntry(r, func(e Edit) error {
		size += len(e.Key) + len(e.Value)
		if e.Table == logTable {
			batch.Log = append(batch.Log, e.Value...)
		} else if slices.Contains(Tables(), e.Table) {
			batch.Edits = append(batch.Edits, e)
		}
		if size < 1<<20 && e.Table != endTable {
			return nil
		}
		err := s.Write(batch)
		batch.Edits = nil
		batch.Log = nil
		size = 0
		return err
	})
}

func eachEntry(r io.Reader, take func(Edit) error) error {
	unzipped, err := gzip.NewReader(r)
	if err != nil {
		return ErrBackup
	}
	in := bufio.NewReader(unzipped)
	if line, _ := in.ReadSlice('\n'); string(line) != backupMagic {
		return fmt.Errorf("%w, or is from a later release", ErrBackup)
	}
	for table := Table(""); table != endTable; {
		var fields [3][]byte
		for i := range fields {
			size, err := binary.ReadUvarint(in)
			if err != nil || size > 2*torrentfile.MaxMetainfoSize {
				return ErrBackup
			}
			fields[i] = make([]byte, size)
			if _, err := io.ReadFull(in, fields[i]); err != nil {
				return ErrBackup
			}
		}
		table = Table(fields[0])
		if err := take(Edit{table, string(fields[1]), fields[2]}); err != nil {
			return err
		}
	}
	if _, err := in.ReadByte(); !errors.Is(err, io.EOF) { // which is where gzip checks its sum
		return ErrBackup
	}
	return nil
}
