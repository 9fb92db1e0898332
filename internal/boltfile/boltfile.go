// Package boltfile opens bbolt files that may be damaged, which bbolt meets with a panic or a fault.
// It imports no other package of the project.
package boltfile

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// The ways in which Open fails, beside the system's own.
var (
	ErrInUse   = errors.New("another process has it open")
	ErrLater   = errors.New("its format is from a later release")
	ErrDamaged = errors.New("it is damaged")
)

const lockWait = time.Second

// Open opens a file for writing, or makes it. It first reads all of it, and has check look at the
// content. A failure of either is ErrDamaged, unless check returns ErrLater. Then nothing is written.
func Open(path string, check func(*bbolt.Tx) error) (db *bbolt.DB, err error) {
	err = inspect(path, check)
	switch {
	case err == nil:
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType})
	case !errors.Is(err, bolterrors.ErrTimeout) && !errors.Is(err, ErrLater) && !errors.As(err, new(syscall.Errno)):
		err = fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	return db, err
}

func inspect(path string, check func(*bbolt.Tx) error) (err error) {
	info, err := os.Stat(path)
	if errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil
	}
	var file *os.File
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			file.Close() // bbolt may have left it open
			err = fmt.Errorf("%v", fault)
		}
	}()
	// Check would load the free list on a goroutine of its own, where a fault is fatal.
	db, err := bbolt.Open(path, 0, &bbolt.Options{
		ReadOnly: true, PreLoadFreelist: true, Timeout: lockWait,
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			file, err = os.OpenFile(name, flag, mode)
			return file, err
		},
	})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("it is cut short")
		}
		if err := check(tx); err != nil {
			return err
		}
		for fault := range tx.Check() {
			err = cmp.Or(err, fault)
		}
		return err
	})
}
