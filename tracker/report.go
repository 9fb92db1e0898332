package tracker

import (
	"errors"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// Report takes a dish's report. One that is repeated or overtaken changes
// nothing; one that follows a gap is answered with a request for all pieces.
func (t *Tracker) Report(r announce.Report) (announce.Receipt, error) {
	receipt, err := t.report(r)
	if t.shared != nil && (errors.Is(err, ErrUnknownPeer) || receipt.WantFull) {
		time.Sleep(lag) // what it follows may be on its way from another tracker
		return t.report(r)
	}
	return receipt, err
}

// reporter returns the site that may report under a name, or nil.
func (t *Tracker) reporter(id announce.Identity) (*swarm, *site) {
	if s := t.swarms[id.InfoHash]; s != nil {
		if site := s.publication.site(id.PeerID); site != nil && site.stream != nil && !site.moved {
			return s, site
		}
	}
	return nil, nil
}

// expectRestart prepares for a site that starts again although its "stopped" never came. Nothing is forgotten yet,
// since a running download also says "started" when it reaches the tracker by another URL.
func (t *Tracker) expectRestart(id announce.Identity) {
	if _, site := t.reporter(id); site != nil && site.report > 0 {
		site.restarted = true
		t.relay(liveRestarted, announce.Report{Identity: id})
	}
}

// follows reports whether a report leaves the tracker with no gap in what it knows of the site.
func (s *site) follows(r announce.Report) bool {
	if s.restarted && !r.Full {
		return r.Number == s.report+1 && s.report > 0
	}
	return r.Full || s.report > 0 && r.Number <= s.report+1
}

// isNext reports whether a report is to be applied.
func (s *site) isNext(r announce.Report) bool {
	return s.follows(r) && (r.Number > s.report || s.restarted)
}

func (t *Tracker) report(r announce.Report) (announce.Receipt, error) {
	now := time.Now()
	secret := digest(r.Key)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reports++
	s, site := t.reporter(r.Identity)
	if site == nil {
		return announce.Receipt{}, ErrUnknownPeer
	}
	i := s.find(r.PeerID)
	stream := site.stream
	switch {
	case r.Key == "" || secret != s.peers[i].Secret:
		return announce.Receipt{}, ErrNotYours
	case r.Pieces.Len() != s.publication.Torrent.NumPieces():
		return announce.Receipt{}, ErrWrongPieces
	}
	follows := site.follows(r)
	if site.isNext(r) {
		if r.Full || r.Hearing != site.SatEnabled || r.Pieces.Count() > 0 {
			t.dirtySites[store.SiteKey(r.InfoHash, r.PeerID)] = site
		}
		t.relay(liveReport, r)
		t.takeReport(now, s, site, r)
	}
	// A peer that reports need not announce to stay listed.
	if p := &s.peers[i]; now.Sub(p.Seen()) > t.config.Interval {
		for _, f := range []store.Family{store.V4, store.V6} {
			if addr := p.Addr(f); addr.IsValid() {
				p.See(now, addr)
			}
		}
		t.note(&store.Record{InfoHash: r.InfoHash, Peer: *p, Location: site.Location, Left: -1}, false)
	}
	return announce.Receipt{
		IntervalMS: int(stream.plan.ReportInterval(now).Milliseconds()),
		GapMS:      int(stream.beam.planner.ReportGap().Milliseconds()),
		Seq:        uint64(stream.beam.Uplink.Seq()),
		Counted:    site.served(),
		WantFull:   !follows || site.wantFull,
	}, nil
}

func (t *Tracker) takeReport(now time.Time, s *swarm, site *site, r announce.Report) {
	p := &s.peers[s.find(r.PeerID)]
	if r.Full && site.restarted {
		site.restarted = false
		site.unseat() // the planner would judge the new download's progress against the old one's
	}
	if r.Full {
		site.Have = r.Pieces
		site.wantFull = false
	} else {
		site.Have.Add(r.Pieces)
	}
	if !p.Is(store.Seed) {
		site.member.Report(site.Have, r.Pieces, r.Full)
	}
	site.report = r.Number
	site.loss = r.Loss
	site.SatEnabled = r.Hearing
	progress := float64(site.Have.Count()) / float64(site.Have.Len())
	if t.seat(site, p) {
		counted := site.dish.Counted()
		governor := site.stream.beam.governor
		governor.Hear(now, r.PeerID, r.Heard, r.Reception)
		site.dish.Update(now, schedule.Report{
			Have: site.Have, Hearing: r.Hearing, Heard: r.Heard, Loss: governor.Expect(r.Heard, r.Loss), Deficits: r.Deficits, Begun: r.Begun, Full: r.Full,
			Viewing: schedule.Viewing(r.Viewing),
		})
		progress = site.dish.Progress()
		if counted != site.dish.Counted() {
			site.stream.awaited = site.stream.awaited || !counted
			t.config.Log.Debug("dish", "torrent", site.stream.Torrent.Name, "peer", p.AnyAddr(), "counted", !counted, "pieces", site.Have.Count())
		}
	}
	t.heard(now, s.publication, site, progress, r.FromSky)
	if progress == 1 {
		site.unseat()
	}
}

// seat gives a site a place in the plan, unless its address has all that it may. It reports whether it has one.
func (t *Tracker) seat(s *site, p *store.Peer) bool {
	network := access.Network(p.AnyAddr().Addr())
	limit := t.config.Limits.AddressDishes
	if s.dish == nil && (limit == 0 || s.stream.seated[network] < limit) {
		s.dish = s.stream.plan.NewDish()
		s.network = network
		s.stream.seated[network]++
	}
	return s.dish != nil
}

func (s *site) unseat() {
	if s.dish == nil {
		return
	}
	s.dish.Leave()
	s.stream.seated[s.network]--
	if s.stream.seated[s.network] == 0 {
		delete(s.stream.seated, s.network)
	}
	s.dish = nil
}

// served reports whether the promises are meant for the site. One with no seat still hears what is sent for others.
func (s *site) served() bool {
	if s.dish == nil {
		return s.report > 0 && s.SatEnabled && s.progress < 1
	}
	return s.dish.Served()
}
