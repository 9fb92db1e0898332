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

// infoCollector decodes a torrent's info dictionary from the symbols of its metainfo stream. It keeps
// source symbols from lap to lap, and combinations until the next generation begins.
type infoCollector struct {
	wire.Listing
	data []byte            // the dictionary, padded to whole symbols
	have bitfield.Bitfield // the symbols of data that have come

	// These are of the generation that is being decoded.
	key     generation.Key
	current generation.Generation
	decoder code.Decoder
}

func newInfoCollector(l wire.Listing) *infoCollector {
	symbols := l.InfoLayout().Symbols(0, l.SymbolSize)
	return &infoCollector{Listing: l, data: make([]byte, symbols*l.SymbolSize), have: bitfield.New(symbols)}
}

func (i *infoCollector) symbol(n int) []byte { return i.data[n*i.SymbolSize:][:i.SymbolSize] }

// begin turns the decoder to another generation.
func (i *infoCollector) begin(descriptor []byte) error {
	g, err := generation.Parse(descriptor)
	if err != nil || g.SymbolSize != i.SymbolSize || !i.InfoLayout().Holds(g) || g.First+g.Count > i.have.Len() {
		return assembly.ErrSenseless
	}
	i.key = generation.Key(descriptor)
	i.current = g
	i.decoder.Reset(g.K(), g.SymbolSize)
	for n := range g.Count {
		if i.have.Has(g.First + n) {
			i.decoder.AddSource(n, i.symbol(g.First+n))
		}
	}
	return nil
}

// keep copies a source symbol of the current generation from the decoder to the dictionary.
func (i *infoCollector) keep(n int) {
	if at := i.current.First + n; !i.have.Has(at) {
		copy(i.symbol(at), i.decoder.Sources(n, n+1))
		i.have.Set(at)
	}
}

// add decodes a symbol. It returns the dictionary once that is whole and has the listing's hash.
func (i *infoCollector) add(s wire.Symbol) ([]byte, error) {
	if i.key == "" || string(i.key) != string(s.Generation) {
		if err := i.begin(s.Generation); err != nil {
			return nil, err
		}
	}

	switch {
	case s.ID >= wire.FirstCombination && len(s.Data) == i.SymbolSize:
		i.decoder.AddCombination(uint32(s.ID), s.Data)
	case s.ID < wire.SymbolID(i.current.Count) && len(s.Data) <= i.SymbolSize:
		i.decoder.AddSource(int(s.ID), s.Data)
		i.keep(int(s.ID))
	case s.ID >= wire.FirstReserved && s.ID < wire.FirstCombination:
		return nil, assembly.ErrReserved
	default:
		return nil, assembly.ErrSenseless
	}
	if i.decoder.Solve() {
		for n := range i.current.Count {
			i.keep(n)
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

// describes reports whether a dictionary is that of the torrent with a hash. It also
// passes a v1 dictionary that cannot be used, so that the user is told why.
func describes(description []byte, hash torrentfile.Hash) bool {
	if sha1.Sum(description) == hash {
		return true
	}
	t, err := torrentfile.ParseInfo(description)
	return err == nil && t.InfoHash == hash && len(t.MissingLayers()) == 0
}
