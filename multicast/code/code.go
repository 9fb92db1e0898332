// Package code is the erasure code that the sky and the peers share: a systematic random linear code over GF(256).
//
// A generation is k source symbols. A combination is a sum of them, each multiplied by a coefficient. Any k independent
// symbols, whether sources or combinations, rebuild the generation. Start with Coefficients and Combine, which encode,
// and then Decoder. docs/coding.md explains how they are used.
package code

import (
	"encoding/binary"

	"github.com/klauspost/reedsolomon"
)

// Coefficients fills c with the coefficients that a seed stands for: the bytes
// of SplitMix64's outputs, the least significant first, with zero read as one.
// With no zeros, any combination repairs any single loss.
func Coefficients(c []byte, seed uint32) {
	state := uint64(seed)
	var word [8]byte
	for at := 0; at < len(c); at += len(word) {
		state += 0x9e3779b97f4a7c15
		z := (state ^ state>>30) * 0xbf58476d1ce4e5b9
		z = (z ^ z>>27) * 0x94d049bb133111eb
		binary.LittleEndian.PutUint64(word[:], z^z>>31)
		copy(c[at:], word[:])
	}
	for i := range c {
		c[i] = max(c[i], 1)
	}
}

// SumCoefficients fills c with the coefficients of a plain sum (an XOR) of the source symbols first, first+stride,
// first+2*stride and so on.
func SumCoefficients(c []byte, first, stride int) {
	clear(c)
	for i := first; i < len(c); i += stride {
		c[i] = 1
	}
}

// Combine sets out to the sum of the source symbols, each multiplied by its
// coefficient. The sources lie one after another, each as long as out.
func Combine(out, coefficients, sources []byte) {
	clear(out)
	size := len(out)
	for i, c := range coefficients {
		mulAdd(out, c, sources[i*size:][:size])
	}
}

// mulAdd multiplies in by c, and adds the product to out. In GF(256), adding and subtracting are the same.
func mulAdd(out []byte, c byte, in []byte) {
	if c != 0 {
		reedsolomon.LowLevel{}.GalMulSliceXor(c, in, out)
	}
}

// divide divides every element of row by c.
func divide(row []byte, c byte) {
	if c != 1 {
		reedsolomon.LowLevel{}.GalMulSlice(reedsolomon.Inv(c), row, row)
	}
}
