package testdisk

import (
	"os"
	"sync"
	"testing"
)

// Fault is what is wrong with a disk.
type Fault int

// The faults.
const (
	Sound Fault = iota
	// LosesWrites fails as write-back does. A write succeeds, and the kernel's cache shows it, but it never
	// reaches the disk. The file's next flush fails, and those after it succeed.
	LosesWrites
	// RefusesWrites fails every write, flush and punching of a hole.
	RefusesWrites
	// RefusesFolders fails the flush of a folder, and nothing else.
	RefusesFolders
	// Stalls keeps every read, write and flush waiting, until the fault is changed.
	Stalls
)

// Faulty is a file system in this process that shows a folder, with a fault that can change at any time.
// The folder itself has what a disk would hold after a power cut.
type Faulty struct {
	mu      sync.Mutex
	changed sync.Cond
	fault   Fault
	lost    map[uint64]bool // the inodes whose next flush fails
	waiting int
}

// MountFaulty shows the folder disk at dir until the test ends, and makes both. A process that the test
// starts must not have its working folder there, since Go could then wait for itself.
func MountFaulty(t testing.TB, dir, disk string) *Faulty {
	t.Helper()
	requireRoot(t)
	check(t, os.MkdirAll(dir, 0o777))
	check(t, os.MkdirAll(disk, 0o777))

	d := &Faulty{lost: map[uint64]bool{}}
	d.changed.L = &d.mu
	d.mount(t, dir, disk)
	return d
}

// Set changes the fault.
func (d *Faulty) Set(fault Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
	d.changed.Broadcast()
}

// Waiting returns the number of calls that a stall is holding.
func (d *Faulty) Waiting() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.waiting
}

// await waits out a stall, and returns the fault after it.
func (d *Faulty) await() Fault {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.waiting++
	for d.fault == Stalls {
		d.changed.Wait()
	}
	d.waiting--
	return d.fault
}

// setLost notes whether an inode has lost a write since its last flush, and returns whether it had.
func (d *Faulty) setLost(inode uint64, lost bool) (had bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	had = d.lost[inode]
	d.lost[inode] = lost
	return had
}
