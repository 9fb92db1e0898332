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
	s, p := t.find(r.Identity)
	switch {
	case p == nil || s.stream == nil:
		return announce.Receipt{}, ErrUnknownPeer
	case r.Key == "" || secret != p.Secret:
		return announce.Receipt{}, ErrNotYours
	case r.Pieces.Len() != s.publication.Torrent.NumPieces():
		return announce.Receipt{}, ErrWrongPieces
	}
	gap := !r.Full && (p.report == 0 || r.Number > p.report+1)
	if !gap && r.Number > p.report {
		t.apply(now, s, p, r)
	}
	return announce.Receipt{
		IntervalMS: int(s.stream.plan.ReportInterval(now).Milliseconds()),
		GapMS:      int(t.broadcaster.planner.ReportGap().Milliseconds()),
		Seq:        uint64(t.broadcaster.Uplink.Seq()),
		Counted:    p.dish != nil && p.dish.Served(),
		WantFull:   gap,
	}, nil
}

func (t *Tracker) apply(now time.Time, s *swarm, p *peer, r announce.Report) {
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
		p.member.Report(p.Have, r.Pieces, r.Full)
	}
	p.report, p.SatEnabled = r.Number, r.Hearing
	if p.dish == nil {
		p.dish = s.stream.plan.NewDish()
	}
	counted := p.dish.Counted()
	p.dish.Update(now, schedule.Report{
		Have: p.Have, Hearing: r.Hearing, Heard: r.Heard, Loss: r.Loss, Deficits: r.Deficits, Begun: r.Begun, Full: r.Full,
	})
	if counted != p.dish.Counted() {
		s.stream.awaited = s.stream.awaited || !counted
		t.log.Debug("dish", "torrent", s.stream.name, "peer", p.Addr, "counted", !counted, "pieces", p.Have.Count())
	}
}
