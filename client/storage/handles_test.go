package storage

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func (c *handles) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.kept)
}

func TestAllTorrentsTogetherKeepFewFilesOpenAndIdleOnesNone(t *testing.T) {
	var entries []entry
	for i := range maxHandles {
		entries = append(entries, entry{fmt.Sprint("t/", i), 10})
	}
	synctest.Test(t, func(t *testing.T) {
		x := newFixture(t, entries...)
		x.writeAll()
		var stores []*Store
		for range 2 * maxHandlesInAll / maxHandles {
			s := x.open()
			x.complete(s)
			stores = append(stores, s)
		}
		open := func() (files int) {
			for _, s := range stores {
				files += s.handles.count()
				if s.folder.held.Load() != nil {
					files++
				}
			}
			return files
		}
		if files := open(); files == 0 || files > maxHandlesInAll {
			t.Errorf("%d files are open", files)
		}
		time.Sleep(2*keepHandles + time.Second)
		if files := open(); files != 0 {
			t.Errorf("%d files stay open", files)
		}
		x.wantRead(stores[0], 0, x.piece(0))
	})
}
