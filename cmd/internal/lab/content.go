package lab

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
)

type digest [sha256.Size]byte

// writeContent writes size bytes that depend on the seed alone, and do not compress.
func writeContent(path string, size int64, seed uint64) (digest, error) {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	file, err := os.Create(path)
	if err != nil {
		return digest{}, err
	}
	hash := sha256.New()
	_, err = io.CopyN(io.MultiWriter(file, hash), rand.NewChaCha8(key), size)
	return digest(hash.Sum(nil)), errors.Join(err, file.Close())
}

// writeHeld leaves at path what an interrupted download of source would: the full length, with the
// scenario's share of the pieces in place and holes for the rest.
func writeHeld(path, source string, s Scenario, host int) (err error) {
	from, err := os.Open(source)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, to.Close()) }()

	pieces := int((s.Size + s.PieceSize - 1) / s.PieceSize)
	order := rand.New(rand.NewPCG(s.Seed, uint64(host))).Perm(pieces)
	for _, piece := range order[:int(math.Round(s.Held*float64(pieces)))] {
		offset := int64(piece) * int64(s.PieceSize)
		if _, err := io.Copy(io.NewOffsetWriter(to, offset), io.NewSectionReader(from, offset, int64(s.PieceSize))); err != nil {
			return err
		}
	}
	return to.Truncate(int64(s.Size))
}

func digestOf(path string) (digest, error) {
	file, err := os.Open(path)
	if err != nil {
		return digest{}, err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return digest(hash.Sum(nil)), err
}
