package tracker

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// Report takes a dish's report. One that is repeated or overtaken changes
// nothing; one that follows a gap is answered with a request for all pieces.
func (t *Tracker) Report(r announce.Report) (announce.Receipt, error) {
	now, secret := time.Now(), digest(r.Key)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reports++
	s, p := t.find(r.Identity)
	switch {
	case p == nil || p.site == nil || p.site.stream == nil || p.site.moved:
		return announce.Receipt{}, ErrUnknownPeer
	case r.Key == "" || secret != p.Secret:
		return announce.Receipt{}, ErrNotYours
	case r.Pieces.Len() != s.publication.Torrent.NumPieces():
		return announce.Receipt{}, ErrWrongPieces
	}
	site, stream := p.site, p.site.stream
	gap := !r.Full && (site.report == 0 || r.Number > site.report+1)
	if !gap && r.Number > site.report {
		t.apply(now, p, r)
	}
	return announce.Receipt{
		IntervalMS: int(stream.plan.ReportInterval(now).Milliseconds()),
		GapMS:      int(stream.beam.planner.ReportGap().Milliseconds()),
		Seq:        uint64(stream.beam.Uplink.Seq()),
		Counted:    site.dish != nil && site.dish.Served(),
		WantFull:   gap,
	}, nil
}

func (t *Tracker) apply(now time.Time, p *peer, r announce.Report) {
	s := p.site
	// A peer that reports need not announce to stay listed.
	if now.Sub(p.Seen) > announceInterval {
		p.Seen = now
	}
	if p.Seen.Equal(now) || r.Full || r.Hearing != p.SatEnabled || r.Pieces.Count() > 0 {
		t.dirtyPeers[p.PeerKey] = struct{}{}
	}
	if r.Full {
		p.Have = r.Pieces
	} else {
		p.Have.Add(r.Pieces)
	}
	if !p.Seed {
		s.member.Report(p.Have, r.Pieces, r.Full)
	}
	s.report, s.loss, p.SatEnabled = r.Number, r.Loss, r.Hearing
	if s.dish == nil {
		s.dish = s.stream.plan.NewDish()
	}
	counted := s.dish.Counted()
	s.dish.Update(now, schedule.Report{
		Have: p.Have, Hearing: r.Hearing, Heard: r.Heard, Loss: r.Loss, Deficits: r.Deficits, Begun: r.Begun, Full: r.Full,
	})
	t.heard(now, s.stream.publication, s, s.dish.Progress(), r.FromSky)
	if counted != s.dish.Counted() {
		s.stream.awaited = s.stream.awaited || !counted
		t.log.Debug("dish", "torrent", s.stream.Torrent.Name, "peer", p.Addr, "counted", !counted, "pieces", p.Have.Count())
	}
}
