package lab

import (
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"time"
)

// Weather is what a Stormy sky does to its frames, alike for every dish. Each share is a chance for each frame.
type Weather struct {
	Fade      float64 // that it begins a burst of loss
	Duplicate float64
	Reorder   float64
	Corrupt   float64 // in a way that UDP's checksum misses
	Spoil     float64 // likewise, and the frame's own checksum too
}

const (
	longestFade = 200 // frames
	longestHold = 50 * time.Millisecond
	// A frame's UDP payload follows the headers of Ethernet, IPv4 and UDP, of which the last two bytes are the
	// checksum.
	payloadAt = 14 + 20 + 8
)

// SetWeather changes the weather of a Stormy network.
func (n *Network) SetWeather(w Weather) { n.weather.Store(&w) }

// storm applies the weather to one sender's frames.
type storm struct {
	weather func() *Weather
	random  *rand.Rand
	fading  int
}

// pass returns how late each copy of a frame is, and may change the frame.
func (s *storm) pass(frame []byte) (delays []time.Duration) {
	w := s.weather()
	by := func(chance float64) bool { return s.random.Float64() < chance }
	if w == nil || len(frame) <= payloadAt+crc32.Size {
		return []time.Duration{0}
	}
	if s.fading == 0 && by(w.Fade) {
		s.fading = 1 + s.random.IntN(longestFade)
	}
	if s.fading > 0 {
		s.fading--
		return nil
	}
	if spoil := by(w.Spoil); spoil || by(w.Corrupt) {
		payload := frame[payloadAt : len(frame)-crc32.Size]
		payload[s.random.IntN(len(payload))] ^= byte(1 + s.random.IntN(255))
		clear(frame[payloadAt-2 : payloadAt])
		if spoil {
			binary.BigEndian.PutUint32(frame[len(frame)-crc32.Size:], crc32.Checksum(payload, crc32.MakeTable(crc32.Castagnoli)))
		}
	}
	late := func() time.Duration { return time.Duration(s.random.Int64N(int64(longestHold))) }
	delays = []time.Duration{0}
	if by(w.Reorder) {
		delays[0] = late()
	}
	if by(w.Duplicate) {
		delays = append(delays, late())
	}
	return delays
}
