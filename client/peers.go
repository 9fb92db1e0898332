package client

import (
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// stallInterval is how often a download that gains nothing looks for peers again.
	stallInterval        = 3 * time.Second
	desperateStalls      = 3
	maxRetryStalls       = 20
	idleDialInterval     = 2 * time.Second
	takeoverDialInterval = 500 * time.Millisecond
	// standbyPeers are enough to go on with if the sky fails, while the others are dialled.
	standbyPeers = 4
	maxUndialled = 1024
)

// acquaintance is the fetch loop's dealings with peers that it has been told of.
type acquaintance struct {
	peers     map[*announcer][]netip.AddrPort // as each tracker last named them
	tracker   *url.URL                        // that last answered for a private torrent
	undialled []netip.AddrPort
	dialled   time.Time
	pooled    bool  // the swarm has peers that it will not dial unprompted
	placed    bool  // a tracker knows our place, and has chosen near peers
	wanting   bool  // something is wanted of the ground
	held      int64 // the progress at the last check for a stall
	stalls    int   // checks in a row that found none
	retryAt   int   // the number of those at which to try the peers again
}

// Holders returns how many of the connected peers have each piece.
func (d *Download) Holders() []int32 { return d.swarm.Holders() }

func (f *fetch) addPeers(peers []netip.AddrPort) {
	for _, peer := range peers {
		if !slices.Contains(f.undialled, peer) && len(f.undialled) < maxUndialled {
			f.undialled = append(f.undialled, peer)
		}
	}
}

// keepApart drops a private torrent's peers when another tracker answers, so that it joins no two swarms (BEP 27).
func (f *fetch) keepApart(a answer) {
	if !f.config.Torrent.Private || !a.sound || a.from.identity != f.identity {
		return
	}
	last := f.tracker
	f.tracker = a.url
	if last == nil || SameTracker(last.String(), a.url.String()) {
		return
	}
	f.swarm.DropPeers()
	f.peers = map[*announcer][]netip.AddrPort{nil: f.config.Peers}
	f.undialled = nil
	f.addPeers(f.config.Peers)
}

// dial hands the swarm the peers that are due.
func (f *fetch) dial(now time.Time, wanted bitfield.Bitfield) {
	f.wanting = wanted.Count() > 0
	if from, to := f.due(now, f.swarm.Peers()); to > from {
		f.swarm.AddPeers(f.undialled[from:to])
		f.undialled, f.pooled = slices.Delete(f.undialled, from, to), f.store.Held() == 0
	}
	for piece := range wanted.All() {
		if f.pooled && f.asked[piece] == swarm.Unwanted {
			f.swarm.Dial(piece)
		}
		f.pooled = false
		break
	}
}

// due returns the range of the undialled peers whose turn it is. A crowd that all met at
// once would load its hosts and links, and to no purpose while the sky serves it.
func (f *fetch) due(now time.Time, connected int) (from, to int) {
	since := now.Sub(f.dialled)
	to = len(f.undialled)
	switch {
	case to == 0:
	case f.wanting && (f.link == nil || !f.link.flowing):
		f.dialled = now
	case f.wanting && since >= takeoverDialInterval: // the sky may be back in a moment
		f.dialled = now
		to = min(to, standbyPeers)
	case f.wanting || since < idleDialInterval:
		to = 0
	case connected < standbyPeers:
		f.dialled = now
		to = 1
	default:
		from = f.gossip.Stranger(f.undialled)
		f.dialled, from, to = now, max(0, from), from+1
	}
	return from, to
}

// desperate reports whether a stall has lasted so long that any peer is welcome, however distant.
func (f *fetch) desperate() bool { return f.stalls >= desperateStalls }

// unstall offers the known peers again, since the library forgets one that it
// has lost, and asks the trackers for more. It does so ever less often.
func (f *fetch) unstall() {
	held := f.store.Held() + f.swarm.Received() + f.web.Received() // on a slow link, whole pieces come seldom
	f.stalls++
	if held != f.held || !f.wanting {
		f.stalls = 0
	}
	if f.stalls == desperateStalls {
		f.config.Log.Warn("neither the sky nor a peer offers what is missing; still looking", "peers", f.swarm.Peers())
	}
	f.swarm.Curate(f.placed && !f.desperate())
	if f.stalls == 0 {
		f.retryAt = 0
	} else if f.stalls >= f.retryAt {
		f.retryAt = f.stalls + min(f.stalls, maxRetryStalls)
		for _, peers := range f.peers {
			f.addPeers(peers)
		}
		for _, a := range f.announcers {
			a.soon()
		}
	}
	f.held = held
}
