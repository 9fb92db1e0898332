package lab

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"testing"
)

func TestEachImpairmentDoesItsOwnDamage(t *testing.T) {
	table := crc32.MakeTable(crc32.Castagnoli)
	payload := []byte("some frame")
	original := append(make([]byte, payloadAt), payload...)
	original = binary.BigEndian.AppendUint32(original, crc32.Checksum(payload, table))

	type outcome struct {
		copies                     int
		late, changed, badChecksum bool
	}
	for damage, want := range map[Impairment]outcome{
		{}:             {copies: 1},
		{Fade: 1}:      {copies: 0},
		{Duplicate: 1}: {copies: 2},
		{Reorder: 1}:   {copies: 1, late: true},
		{Corrupt: 1}:   {copies: 1, changed: true, badChecksum: true},
		{Spoil: 1}:     {copies: 1, changed: true},
	} {
		m := impairer{current: func() *Impairment { return &damage }, random: rand.New(rand.NewPCG(1, 1))}
		frame := bytes.Clone(original)
		delays := m.apply(frame)
		end := len(frame) - crc32.Size
		got := outcome{
			copies:      len(delays),
			late:        len(delays) > 0 && delays[0] > 0,
			changed:     !bytes.Equal(frame, original),
			badChecksum: crc32.Checksum(frame[payloadAt:end], table) != binary.BigEndian.Uint32(frame[end:]),
		}
		if got != want {
			t.Errorf("%+v: got %+v, want %+v", damage, got, want)
		}
	}
}
