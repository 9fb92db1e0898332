package oneway

import (
	"crypto/sha1"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// info collects an info dictionary. Source symbols last from lap to lap, and
// combinations until the next generation begins.
type info struct {
	wire.Listing
	data    []byte
	have    bitfield.Bitfield
	key     generation.Key
	current generation.Generation
	decoder code.Decoder
}

func newInfo(l wire.Listing) *info {
	symbols := l.InfoLayout().Symbols(0, l.SymbolSize)
	return &info{Listing: l, data: make([]byte, symbols*l.SymbolSize), have: bitfield.New(symbols)}
}

func (i *info) symbol(n int) []byte { return i.data[n*i.SymbolSize:][:i.SymbolSize] }

// hear returns the dictionary once it is whole and has the listing's hash.
func (i *info) hear(s wire.Symbol) ([]byte, error) {
	if string(i.key) != string(s.Generation) || i.key == "" {
		g, err := generation.Parse(s.Generation)
		if err != nil || g.SymbolSize != i.SymbolSize || !i.InfoLayout().Holds(g) || g.First+g.Count > i.have.Len() {
			return nil, assembly.ErrSenseless
		}
		i.key = generation.Key(s.Generation)
		i.current = g
		i.decoder.Reset(g.K(), g.SymbolSize)
		for n := range g.Count {
			if i.have.Has(g.First + n) {
				i.decoder.AddSource(n, i.symbol(g.First+n))
			}
		}
	}
	from := int(s.ID)
	to := int(s.ID) + 1
	switch {
	case s.ID >= wire.FirstCombination && len(s.Data) == i.SymbolSize:
		i.decoder.AddCombination(uint32(s.ID), s.Data)
		from, to = 0, 0
	case s.ID < wire.SymbolID(i.current.Count) && len(s.Data) <= i.SymbolSize:
		i.decoder.AddSource(from, s.Data)
	case s.ID >= wire.FirstReserved && s.ID < wire.FirstCombination:
		return nil, assembly.ErrReserved
	default:
		return nil, assembly.ErrSenseless
	}
	if i.decoder.Solve() {
		from = 0
		to = i.current.Count
	}
	for n := from; n < to; n++ {
		if at := i.current.First + n; !i.have.Has(at) {
			copy(i.symbol(at), i.decoder.Sources(n, n+1))
			i.have.Set(at)
		}
	}
	if i.have.Count() < i.have.Len() {
		return nil, nil
	}
	if !describes(i.data[:i.InfoSize], i.InfoHash) {
		i.have = bitfield.New(i.have.Len())
		i.key = ""
		return nil, assembly.ErrSenseless
	}
	return i.data[:i.InfoSize], nil
}

// describes also passes a v1 dictionary that cannot be used, so that the user is told why.
func describes(description []byte, hash torrentfile.Hash) bool {
	if sha1.Sum(description) == hash {
		return true
	}
	t, err := torrentfile.ParseInfo(description)
	return err == nil && t.InfoHash == hash && len(t.MissingLayers()) == 0
}
