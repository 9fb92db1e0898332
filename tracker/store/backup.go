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

// A backup is a gzip file. It holds backupMagic and then entries, each of a table's name, a key and a value, with a
// length before each of the three. The tables below exist only in backups.
const (
	backupMagic       = "sattorrent backup 1\n"
	keysTable   Table = "keys"
	logTable    Table = "log"
	endTable    Table = "end"
)

// restoreBatchSize is about how many bytes Restore writes at once.
const restoreBatchSize = 1 << 20

// ErrBackup says that the fault is in a backup, and not in the store.
var ErrBackup = errors.New("this is not a whole backup of a tracker")

// Backup writes a store's keys and tables, and then the given segments in place of its log.
func Backup(w io.Writer, s Store, log iter.Seq[[]byte]) error {
	keys, err := s.Keys(nil)
	if err != nil {
		return err
	}
	out, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
	write := func(table Table, key string, value []byte) {
		head := appendText(nil, string(table))
		head = appendText(head, key)
		head = cursor.AppendInt(head, len(value))
		_, _ = out.Write(head) // Close reports a failure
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

// CheckBackup reads a backup to its end. It returns the backup's keys, and how many publications and peers it holds.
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

// Restore fills a store from a backup that has passed CheckBackup. The store must be new, or have the same keys.
func Restore(s Store, keys Keys, r io.Reader) error {
	stored, err := s.Keys(&keys)
	if err != nil {
		return err
	}
	const remedy = "restore into a new folder, or an empty Redis database"
	if !stored.Signing.Equal(keys.Signing) {
		return errors.New("the state is another tracker's; " + remedy)
	}
	if stored.Fleet != keys.Fleet {
		return errors.New("the state has another secret for private torrents than the backup; " + remedy)
	}

	batch := Batch{Keep: 365 * 24 * time.Hour} // so that no part of the log is dropped while the rest is written
	size := 0
	return eachEntry(r, func(e Edit) error {
		size += len(e.Key) + len(e.Value)
		if e.Table == logTable {
			batch.Log = append(batch.Log, e.Value...)
		} else if slices.Contains(Tables(), e.Table) {
			batch.Edits = append(batch.Edits, e)
		}
		if size < restoreBatchSize && e.Table != endTable {
			return nil
		}

		err := s.Write(batch)
		batch.Edits = nil
		batch.Log = nil
		size = 0
		return err
	})
}

// eachEntry calls visit for each entry of a backup, the end marker included.
func eachEntry(r io.Reader, visit func(Edit) error) error {
	unzipped, err := gzip.NewReader(r)
	if err != nil {
		return ErrBackup
	}
	in := bufio.NewReader(unzipped)
	if line, _ := in.ReadSlice('\n'); string(line) != backupMagic {
		return fmt.Errorf("%w, or is from a later release", ErrBackup)
	}

	for {
		entry, err := readEntry(in)
		if err != nil {
			return err
		}
		if err := visit(entry); err != nil {
			return err
		}
		if entry.Table == endTable {
			break
		}
	}
	if _, err := in.ReadByte(); !errors.Is(err, io.EOF) { // gzip verifies its checksum only at the end
		return ErrBackup
	}
	return nil
}

func readEntry(in *bufio.Reader) (Edit, error) {
	var fields [3][]byte
	for i := range fields {
		size, err := binary.ReadUvarint(in)
		if err != nil || size > 2*torrentfile.MaxMetainfoSize {
			return Edit{}, ErrBackup
		}
		fields[i] = make([]byte, size)
		if _, err := io.ReadFull(in, fields[i]); err != nil {
			return Edit{}, ErrBackup
		}
	}
	return Edit{Table: Table(fields[0]), Key: string(fields[1]), Value: fields[2]}, nil
}

// appendText appends a string after its length.
func appendText(b []byte, text string) []byte {
	return append(cursor.AppendInt(b, len(text)), text...)
}
