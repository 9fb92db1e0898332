package exchange

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/code"
)

const (
	// roundBytes is the most that is made for one request before the next has its turn.
	roundBytes = 128 << 10
	// writeBytes is about what is sent before a STOP is heeded.
	writeBytes = 36 << 10
)

func (p *peer) takeStart(now time.Time, c *cursor.Cursor) error {
	s, err := parseStart(c, p.x.Layout)
	if err != nil {
		return err
	}
	if len(p.starts) == maxStarts {
		return errTooMuch
	}
	if g := s.generation; g.SymbolSize == groundSymbol && p.x.Store.Whole() && p.x.spread.defers(now, p, s) {
		p.post(endMessage(s.id, g.K()))
		return nil
	}
	p.starts = append(p.starts, &s)
	chans.Offer(p.asked, struct{}{})
	return nil
}

// serve answers the peer's requests, their generations in turn, until the link closes.
func (p *peer) serve() {
	for p.await(p.asked) {
		for s := p.nextStart(); s != nil; s = p.nextStart() {
			messages := p.x.answer(s)
			for batch := range slices.Chunk(messages, max(1, writeBytes/len(messages[0]))) {
				if p.stopped(s) {
					break
				}
				if p.link.Upload(batch...) != nil {
					return
				}
			}
		}
	}
}

// nextStart drops the requests that are answered, and sends the next to the back.
func (p *peer) nextStart() *start {
	p.x.mu.Lock()
	defer p.x.mu.Unlock()
	p.starts = slices.DeleteFunc(p.starts, func(s *start) bool { return s.count == 0 })
	if len(p.starts) == 0 {
		return nil
	}
	s := p.starts[0]
	p.starts = append(p.starts[1:], s)
	return s
}

func (p *peer) stopped(s *start) bool {
	p.x.mu.Lock()
	defer p.x.mu.Unlock()
	return !slices.Contains(p.starts, s)
}

// answer makes one round of messages for a request, and lowers its count. Only
// pieces that have passed their hash are coded by seed, which vouches for them.
func (x *Exchange) answer(s *start) (messages [][]byte) {
	g := s.generation
	n := min(s.count, roundBytes/s.generation.SymbolSize)
	if x.holds(g) {
		messages = x.encode(s, n)
		if len(messages) > 0 {
			s.count -= n
			return messages
		}
		s.count = 0
		return [][]byte{endMessage(s.id, 0)}
	}
	recoded, rank := x.Assembler.Recode(g, s.key, n, s.probe)
	for _, c := range recoded {
		messages = append(messages, slices.Concat(header(kindRecoded, s.id), c.Coefficients, c.Symbol))
	}
	// A probe is out of date once it is answered.
	s.count -= len(recoded)
	if s.count > 0 && (len(recoded) < n || len(s.probe) > 0) {
		s.count, messages = 0, append(messages, endMessage(s.id, rank))
	}
	return messages
}

func (x *Exchange) encode(s *start, n int) (messages [][]byte) {
	buffer, ok := x.buffers.Get().(*[]byte)
	if !ok {
		buffer = new([]byte)
	}
	defer x.buffers.Put(buffer)
	var err error
	*buffer, err = s.generation.Read(x.Layout, x.Store, *buffer)
	if err != nil {
		x.Log.Debug("cannot read what a peer asks for", "error", err)
		return nil
	}
	coefficients := make([]byte, s.generation.K())
	symbol := make([]byte, s.generation.SymbolSize)
	for range n {
		seed := rand.Uint32()
		code.Coefficients(coefficients, seed)
		code.Combine(symbol, coefficients, *buffer)
		messages = append(messages, append(binary.BigEndian.AppendUint32(header(kindSeeded, s.id), seed), symbol...))
	}
	return messages
}
