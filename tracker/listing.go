package tracker

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	// Listings and metainfo take one part in listingShare of the beam at most. Sites
	// depend on a carousel's, while those of other torrents only fill caches.
	listingShare         = 400
	carouselListingShare = 50
	minListingGap        = 500 * time.Millisecond
	infoConfidence       = 0.99
)

// listing is a stream's place in its metainfo, which goes round while the stream is on the air.
type listing struct {
	due     time.Time
	waiting []generation.Generation
	info    []byte
}

// infoSource is an info dictionary as a single piece.
type infoSource []byte

func (info infoSource) Read(_ int, offset int64, p []byte) error {
	copy(p, info[offset:])
	return nil
}

// list sends the listing and the next generation of the metainfo, if it is time to.
func (s *stream) list(now time.Time) {
	b := s.beam
	share := int64(listingShare)
	if s.carousel() {
		share = carouselListingShare
	} else if b.MetadataShare == 0 {
		return
	}
	if now.Before(s.listing.due) || !s.plan.Sending(now) || !b.Uplink.Hungry() {
		return
	}
	t := s.Torrent
	if s.listing.info == nil {
		s.listing.info = t.Description()
	}
	l := wire.Listing{Stream: s.id, InfoHash: t.InfoHash, SymbolSize: s.symbolSize, InfoSize: len(s.listing.info), Size: t.Size, Tags: s.Terms.Tags}
	if len(s.listing.waiting) == 0 {
		s.listing.waiting = l.InfoLayout().Cut([]int{0}, s.symbolSize)
	}
	g := s.listing.waiting[0]
	job := uplink.Job{
		Stream: s.id.Metainfo(), Layout: l.InfoLayout(), Source: infoSource(s.listing.info),
		Generation: g, Lead: generation.Sources, Combinations: b.Spare(g.K(), infoConfidence), Done: func(wire.Seq, error) {},
	}
	if b.Uplink.Tell(l, s.seal) != nil || s.enqueue(job) != nil {
		return
	}
	var sending int64
	for _, other := range b.order {
		if other.plan.Sending(now) {
			sending++
		}
	}
	s.listing = listing{now.Add(max(minListingGap, b.planner.Rate.Time((job.Bytes()+int64(wire.Size(l)))*share*sending))), s.listing.waiting[1:], s.listing.info}
}
