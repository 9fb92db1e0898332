package lab

import (
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"time"
)

// Impairment is the damage that the sky does to frames, the same for every dish. Each field is the probability that
// it happens to one frame.
type Impairment struct {
	Fade      float64 // a burst of loss begins
	Duplicate float64 // the frame arrives twice
	Reorder   float64 // it arrives late
	Corrupt   float64 // a byte changes, and UDP's checksum does not show it
	Spoil     float64 // a byte changes, and the frame's own checksum does not show it either
}

const (
	longestFade = 200                   // frames
	longestHold = 50 * time.Millisecond // how late a reordered or duplicate frame may be
	// A frame's UDP payload follows the headers of Ethernet, IPv4 and UDP, of which the last two bytes are the
	// checksum.
	payloadAt = 14 + 20 + 8
)

// SetImpairment changes the damage from now on. The topology must be Impairable.
func (n *Network) SetImpairment(i Impairment) { n.impairment.Store(&i) }

// impairer applies the network's Impairment to one sender's frames.
type impairer struct {
	current func() *Impairment
	random  *rand.Rand
	fading  int // frames that are still to be lost in the current burst
}

func (m *impairer) happens(probability float64) bool { return m.random.Float64() < probability }

func (m *impairer) lateness() time.Duration {
	return time.Duration(m.random.Int64N(int64(longestHold)))
}

// apply returns an extra delay for each copy of the frame that is to arrive, so none if it is lost. It may change
// the frame.
func (m *impairer) apply(frame []byte) (delays []time.Duration) {
	chances := m.current()
	if chances == nil || len(frame) <= payloadAt+crc32.Size {
		return []time.Duration{0}
	}

	if m.fading == 0 && m.happens(chances.Fade) {
		m.fading = 1 + m.random.IntN(longestFade)
	}
	if m.fading > 0 {
		m.fading--
		return nil
	}

	if spoil := m.happens(chances.Spoil); spoil || m.happens(chances.Corrupt) {
		payload := frame[payloadAt : len(frame)-crc32.Size]
		payload[m.random.IntN(len(payload))] ^= byte(1 + m.random.IntN(255))
		clear(frame[payloadAt-2 : payloadAt]) // A UDP checksum of zero is not checked.
		if spoil {
			checksum := crc32.Checksum(payload, crc32.MakeTable(crc32.Castagnoli))
			binary.BigEndian.PutUint32(frame[len(frame)-crc32.Size:], checksum)
		}
	}

	delays = []time.Duration{0}
	if m.happens(chances.Reorder) {
		delays[0] = m.lateness()
	}
	if m.happens(chances.Duplicate) {
		delays = append(delays, m.lateness())
	}
	return delays
}
