package exchange

import (
	"encoding/binary"
	"errors"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// The messages, as docs/peer-protocol.md defines them.
const (
	kindStart byte = iota
	kindStop
	kindSeeded
	kindRecoded
	kindEnd
	kindWatch
	kindOffer
)

// What one peer may ask of another.
const (
	maxGenerationBytes = 1 << 20
	maxProbe           = 16
	maxStarts          = 128
	maxOffers          = 1024
)

var errTooMuch = errors.New("the peer asks for more than the protocol allows")

// start is a START message, which asks for combinations of a generation.
type start struct {
	id    uint64
	key   generation.Key
	count int
	probe []byte // empty, or count bytes for each source symbol

	generation generation.Generation // key, once parsed
}

func header(kind byte, id uint64) []byte { return binary.AppendUvarint([]byte{kind}, id) }

func appendKey(b []byte, key generation.Key) []byte {
	return append(cursor.AppendInt(b, len(key)), key...)
}

func readKey(c *cursor.Cursor) generation.Key {
	return generation.Key(c.Bytes(c.Int(generation.MaxEncoded)))
}

func (s start) message() []byte {
	b := header(kindStart, s.id)
	b = appendKey(b, s.key)
	b = cursor.AppendInt(b, s.count)
	return append(b, s.probe...)
}

func parseStart(c *cursor.Cursor, l generation.Layout) (s start, err error) {
	s = start{id: c.Uint64(), key: readKey(c), count: c.Int(generation.MaxSymbols)}
	s.probe = append(s.probe, c.Rest()...)
	s.generation, err = generation.Parse([]byte(s.key))
	if err != nil || c.Err() != nil {
		return s, cursor.ErrMalformed
	}
	g := s.generation
	probeFits := len(s.probe) == 0 || len(s.probe) == s.count*g.K()
	if !l.Holds(g) || s.count == 0 || !probeFits {
		return s, cursor.ErrMalformed
	}
	if g.Bytes() > maxGenerationBytes || s.count > g.K() || len(s.probe) > maxProbe*g.K() {
		return s, errTooMuch
	}
	return s, nil
}

func endMessage(id uint64, rank int) []byte { return cursor.AppendInt(header(kindEnd, id), rank) }

func watchMessage(on bool) []byte {
	if on {
		return []byte{kindWatch, 1}
	}
	return []byte{kindWatch, 0}
}

// offerMessage gives the rank held of some generations; zero withdraws one.
func offerMessage(ranks map[generation.Key]int) []byte {
	b := cursor.AppendInt([]byte{kindOffer}, len(ranks))
	for key, rank := range ranks {
		b = cursor.AppendInt(appendKey(b, key), rank)
	}
	return b
}

func parseOffer(c *cursor.Cursor) (map[generation.Key]int, error) {
	ranks := map[generation.Key]int{}
	for range c.Int(2 * maxOffers) {
		key := readKey(c)
		ranks[key] = c.Int(generation.MaxSymbols)
	}
	return ranks, c.Err()
}
