package spool

import (
	"bytes"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAStoppedReaderCostsBoundedMemoryAndIsToldOfTheLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lost := 0
		s := New(func(messages int) { lost += messages })
		reader, pipe := io.Pipe()
		const size, extra = 1 << 10, 7
		for range Capacity/size + extra {
			must.Get(s.Writer(pipe).Write(make([]byte, size)))
		}
		s.Flush()
		must.Get(io.CopyN(io.Discard, reader, Capacity))
		synctest.Wait()
		if lost != extra {
			t.Errorf("%d messages were lost, want %d", lost, extra)
		}
	})
}

// slowReader is an output that takes a long time over each write, but not so long that it counts as stopped.
type slowReader struct{ bytes.Buffer }

func (r *slowReader) Write(data []byte) (int, error) {
	time.Sleep(stallTime / 2)
	return r.Buffer.Write(data)
}

func TestAWriterThatAwaitsRoomLosesNothingToASlowReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(func(messages int) { t.Errorf("%d messages were lost", messages) })
		var got slowReader
		var want []byte
		for i := range 3 * Capacity >> 16 {
			message := bytes.Repeat([]byte{byte(i)}, 1<<16)
			want = append(want, message...)
			s.AwaitRoom()
			must.Get(s.Writer(&got).Write(message))
		}
		s.Flush()
		if !bytes.Equal(got.Bytes(), want) {
			t.Errorf("%d of %d bytes came, or they were out of order", got.Len(), len(want))
		}
	})
}
