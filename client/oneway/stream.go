package oneway

import (
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// maxBusy bounds the torrents that are received at once. Others wait for a later lap.
	maxBusy = 32
	// A stream that has been silent for idleTime is put away, and gives up its place.
	idleTime = 2 * time.Minute
	// reconsider is how long a torrent stays skipped, as room may come and tags may change.
	reconsider = 5 * time.Second
)

// stream is what is known of one. It exists only once a signed frame has named it.
type stream struct {
	id      wire.Stream
	seal    *wire.Seal
	listing wire.Listing
	heard   time.Time

	// At most one of these holds.
	info     *info
	working  bool // its files are being opened or finished
	download *download

	refusal   string // as the user was last told
	refusedAt time.Time
	rest      time.Duration // after the next failure of its disk
	settled   bool          // it is stored already, or never will be
}

func (s *stream) busy() bool { return s.info != nil || s.working || s.download != nil }

func (r *Receiver) hear(now time.Time, f wire.Frame) error {
	if !f.Kind.Known() {
		return dish.ErrUnknown
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	id := wire.StreamOf(f.Body).Payload()
	s := r.streams[id]
	if s == nil && !f.Kind.Signed() {
		r.early.keep(f)
		return nil
	}
	if s == nil {
		s = r.meet(id, f)
	}
	s.heard = now
	return r.take(now, s, f)
}

// meet notes a new stream, and finds the key to it if it is sealed.
func (r *Receiver) meet(id wire.Stream, f wire.Frame) *stream {
	s := &stream{id: id}
	r.streams[id] = s
	if !f.Kind.Sealed() {
		return s
	}
	for _, key := range r.config.Seals {
		for _, seal := range []*wire.Seal{wire.NewSeal(id, key), wire.NewSeal(id, key.For(id))} {
			if _, err := seal.Open(f, &r.opened); err == nil {
				s.seal = seal
				return s
			}
		}
	}
	r.config.Log.Info("a sealed torrent is on the air, and there is no key for it in --key-file")
	s.settled = true
	r.early.take(id)
	return s
}

func (r *Receiver) take(now time.Time, s *stream, outer wire.Frame) (err error) {
	f := outer
	switch {
	case s.settled, !f.Kind.Signed() && s.refusal != "" && !s.busy():
		return nil
	case f.Kind.Sealed() != (s.seal != nil):
		return wire.ErrSealed
	case s.seal != nil:
		f, err = s.seal.Open(f, &r.opened)
		if err != nil {
			return err
		}
	}
	if f.Kind == wire.KindListing {
		l, err := wire.ParseListing(f.Body)
		if err == nil {
			r.listed(now, s, l)
		}
		return err
	}
	if f.Kind != wire.KindSymbol {
		return nil
	}
	symbol, err := wire.ParseSymbol(f.Body)
	switch isInfo := symbol.Stream == s.id.Metainfo(); {
	case err != nil:
		return err
	case isInfo && s.info != nil:
		whole, err := s.info.hear(symbol)
		if whole != nil {
			r.described(now, s, whole)
		}
		return err
	case s.download != nil && !isInfo:
		return r.store(now, s, symbol)
	case !isInfo || !s.busy():
		r.early.keep(outer)
	}
	return nil
}

// replay takes again the frames that came too early.
func (r *Receiver) replay(now time.Time, s *stream) {
	for _, f := range r.early.take(s.id) {
		_ = r.take(now, s, f) // it was counted when it came
	}
}

func (r *Receiver) listed(now time.Time, s *stream, l wire.Listing) {
	if s.busy() && l.SymbolSize == s.listing.SymbolSize {
		return
	}
	s.listing = l
	if s.info != nil { // the beam's MTU has changed
		s.info = nil
	}
	if s.busy() || now.Sub(s.refusedAt) < reconsider {
		return
	}
	known, stage := r.ledger.find(l.InfoHash)
	s.settled = stage >= whole
	if s.settled {
		r.early.take(s.id)
		return
	}
	busy := 0
	for _, other := range r.streams {
		if other.busy() {
			busy++
		}
	}
	switch refusal := r.config.Filter.refuses(l); {
	case refusal != "":
		r.skip(now, s, "", refusal)
	case busy >= maxBusy:
		r.skip(now, s, "", "it waits for one of the others to finish")
	case known != nil:
		r.described(now, s, known)
	case !r.ledger.fits(l.Size, r.config.Quota):
		r.skip(now, s, "", errQuota.Error())
	default:
		s.info = newInfo(l)
		r.replay(now, s)
	}
}

// described takes a stream's info dictionary.
func (r *Receiver) described(now time.Time, s *stream, info []byte) {
	s.info = nil
	t, err := torrentfile.ParseInfo(info)
	switch {
	case err != nil:
		r.skip(now, s, "", "its metainfo is unusable: "+err.Error())
		s.settled = true
	case !r.config.Filter.passes(t.Name):
		r.skip(now, s, t.Name, "its name does not match the filter")
		s.settled = true
	default:
		s.working = true
		tags := s.listing.Tags
		r.workers.Go(func() { r.begin(s, t, tags) })
	}
}

func (r *Receiver) skip(now time.Time, s *stream, name, why string) {
	if l := s.listing; why != s.refusal {
		r.config.Skipped(Torrent{InfoHash: l.InfoHash, Name: name, Size: l.Size, Tags: l.Tags}, why)
	}
	s.refusal = why
	s.refusedAt = now
	r.early.take(s.id)
}
