package testdisk

import (
	"bytes"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestALostWriteShowsInOneFlushAndNotInTheCache(t *testing.T) {
	dir := t.TempDir()
	disk := t.TempDir()
	MountFaulty(t, dir, disk).Set(LosesWrites)
	data := bytes.Repeat([]byte{7}, 1<<16)
	file := must.Get(os.Create(dir + "/file"))
	defer file.Close()
	must.Get(file.Write(data))

	first := file.Sync()
	second := file.Sync()
	if !errors.Is(first, syscall.EIO) || second != nil {
		t.Errorf("the flushes gave %v and %v", first, second)
	}
	if !bytes.Equal(must.Get(os.ReadFile(dir+"/file")), data) {
		t.Error("the cache does not show the write")
	}
	if !bytes.Equal(must.Get(os.ReadFile(disk+"/file")), make([]byte, len(data))) {
		t.Error("the disk has the write")
	}
}
