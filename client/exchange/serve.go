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

// receiveStartLocked queues a peer's request for serve, unless we are a seed that defers it.
func (p *peer) receiveStartLocked(now time.Time, c *cursor.Cursor) error {
	s, err := parseStart(c, p.x.Layout)
	if err != nil {
		return err
	}
	if len(p.starts) == maxStarts {
		return errTooMuch
	}
	mayDefer := s.generation.SymbolSize == groundSymbol && p.x.Store.Whole()
	if mayDefer && p.x.spread.defers(now, p, s) {
		p.postLocked(endMessage(s.id, s.generation.K()))
		return nil
	}
	p.starts = append(p.starts, &s)
	chans.Offer(p.asked, struct{}{})
	return nil
}

// serve answers the peer's requests, their generations in turn, until the link closes.
func (p *peer) serve() {
	for p.await(p.asked) {
		for {
			s := p.nextStart()
			if s == nil {
				break
			}
			if err := p.serveRound(s); err != nil {
				return
			}
		}
	}
}

// serveRound makes one round of answers to a request, and uploads them until the peer stops it.
func (p *peer) serveRound(s *start) error {
	messages := p.x.answer(s)
	perWrite := max(1, writeBytes/len(messages[0]))
	for batch := range slices.Chunk(messages, perWrite) {
		if p.stopped(s) {
			break
		}
		if err := p.link.Upload(batch...); err != nil {
			return err
		}
	}
	return nil
}

// nextStart returns the request whose turn it is, or nil if all are answered. That one goes to the back of the queue.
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
		s.count = 0
		messages = append(messages, endMessage(s.id, rank))
	}
	return messages
}

// encode makes n SEEDED messages of a generation that is on disk, or none if it cannot be read.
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
		message := binary.BigEndian.AppendUint32(header(kindSeeded, s.id), seed)
		messages = append(messages, append(message, symbol...))
	}
	return messages
}
