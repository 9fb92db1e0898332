package client

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/announcer"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// stallInterval is how often a download checks that it has gained something. A check that fails is a stall.
	stallInterval = 3 * time.Second
	// longStall is the stalls in a row after which any peer is welcome, however distant.
	longStall = 3
	// maxStallsPerRetry bounds the growing pause between tries of the known peers.
	maxStallsPerRetry = 20

	// One peer is dialled each idleDialInterval while nothing is wanted of the ground. A few are dialled each
	// takeoverDialInterval while the ground stands in for the sky.
	idleDialInterval     = 2 * time.Second
	takeoverDialInterval = 500 * time.Millisecond
	// standbyPeers are enough to go on with if the sky fails, while the others are dialled.
	standbyPeers = 4

	maxUndialled = 1024
	// maxOlderOffers bounds the peers that are remembered from the calls of Meet before the latest.
	maxOlderOffers = 200
)

// Meet offers peers, besides those of the config and the trackers. It waits until the running download has accepted
// them, or until ctx ends.
func (d *Download) Meet(ctx context.Context, peers []netip.AddrPort) {
	select {
	case d.offers <- slices.Clone(peers):
	case <-ctx.Done():
	}
}

// PeerList describes the connections to peers.
func (d *Download) PeerList() []swarm.Peer { return d.swarm.PeerList() }

// Holders returns how many of the connected peers have each piece.
func (d *Download) Holders() []int32 { return d.swarm.Holders() }

// dialling is the loop's state for choosing which peers to dial, and when.
type dialling struct {
	// These, and the config's peers, are dialled again after a stall.
	named   map[*announcer.Announcer][]netip.AddrPort // by each tier's latest answer
	offered []netip.AddrPort                          // by Meet, the latest first

	privateTracker *url.URL // that last answered for a private torrent
	placed         bool     // a tracker knows where we are, and has chosen near peers

	undialled   []netip.AddrPort
	dialledAt   time.Time
	needsPrompt bool // the swarm has been given peers that it will not dial until it wants a piece
	wanting     bool // something is wanted of the ground

	progress     int64 // bytes, at the last check for a stall
	stalls       int   // in a row
	retryAtStall int   // the value of stalls at which to try the known peers again
}

func newDialling(now time.Time) dialling {
	return dialling{
		named:     map[*announcer.Announcer][]netip.AddrPort{},
		dialledAt: now.Add(rand.N(skyWait)), // so that a crowd which starts together does not dial together
	}
}

// queuePeers adds peers to those that wait to be dialled.
func (l *loop) queuePeers(peers []netip.AddrPort) {
	for _, peer := range peers {
		if !slices.Contains(l.undialled, peer) && len(l.undialled) < maxUndialled {
			l.undialled = append(l.undialled, peer)
		}
	}
}

// acceptOffer queues the peers from a call of Meet, and remembers them.
func (l *loop) acceptOffer(peers []netip.AddrPort) {
	older := slices.DeleteFunc(l.offered, func(peer netip.AddrPort) bool { return slices.Contains(peers, peer) })
	l.offered = slices.Concat(peers, older[:min(len(older), maxOlderOffers)])
	l.queuePeers(peers)
}

// keepPrivateSwarmsApart drops a private torrent's peers when another of its trackers answers. BEP 27 forbids being in
// the swarms of two trackers at once.
func (l *loop) keepPrivateSwarmsApart(a announcer.Answer) {
	if !l.config.Torrent.Private || !a.OK || !a.From.Primary() {
		return
	}
	last := l.privateTracker
	l.privateTracker = a.URL
	if last == nil || SameTracker(last.String(), a.URL.String()) {
		return
	}
	l.swarm.DropPeers()
	clear(l.named)
	l.offered = nil
	l.undialled = nil
	l.queuePeers(l.config.Peers)
}

// dial hands the swarm the peers that are due.
func (l *loop) dial(now time.Time, wanted bitfield.Bitfield) {
	l.wanting = wanted.Count() > 0
	from, to := l.duePeers(now, l.swarm.Peers())
	if to > from {
		l.swarm.AddPeers(l.undialled[from:to])
		l.undialled = slices.Delete(l.undialled, from, to)
		l.needsPrompt = l.store.Held() == 0
	}

	// Any one wanted piece will do as the prompt. If the swarm is asked for it already, it dials by itself.
	for piece := range wanted.All() {
		if l.needsPrompt && l.asked[piece] == swarm.Unwanted {
			l.swarm.Dial(piece)
		}
		l.needsPrompt = false
		break
	}
}

// duePeers returns the range of l.undialled to dial now. A crowd that all met at once would load its hosts and links,
// and to no purpose while the sky serves it.
func (l *loop) duePeers(now time.Time, connected int) (from, to int) {
	since := now.Sub(l.dialledAt)
	switch {
	case len(l.undialled) == 0:
		return 0, 0
	case l.wanting && !l.link.hasSymbols(): // the ground is all that there is
		to = len(l.undialled)
	case l.wanting && since >= takeoverDialInterval: // the sky may be back in a moment
		to = min(len(l.undialled), standbyPeers)
	case l.wanting || since < idleDialInterval:
		return 0, 0
	case connected < standbyPeers:
		to = 1
	default: // only a peer that the sky does not serve, since it may need us
		if i := l.gossip.Stranger(l.undialled); i >= 0 {
			from = i
			to = i + 1
		}
	}
	l.dialledAt = now
	return from, to
}

func (l *loop) longStalled() bool { return l.stalls >= longStall }

// checkForStall looks for peers again if nothing has come since the last check. It does so ever less often.
func (l *loop) checkForStall() {
	progress := l.store.Held() + l.receivedOnGround() // on a slow link, whole pieces come seldom
	if progress == l.progress && l.wanting {
		l.stalls++
	} else {
		l.stalls = 0
		l.retryAtStall = 0
	}
	l.progress = progress

	if l.stalls == longStall {
		l.config.Log.Warn("neither the sky nor a peer offers what is missing; still looking", "peers", l.swarm.Peers())
	}
	l.swarm.Curate(l.placed && !l.longStalled())
	if l.stalls > 0 && l.stalls >= l.retryAtStall {
		l.retryAtStall = l.stalls + min(l.stalls, maxStallsPerRetry)
		l.retryPeers()
	}
}

// retryPeers queues the known peers again, since the torrent library forgets one that it has lost. It also asks the
// trackers for more.
func (l *loop) retryPeers() {
	l.queuePeers(l.config.Peers)
	l.queuePeers(l.offered)
	for _, peers := range l.named {
		l.queuePeers(peers)
	}
	l.announcers.Soon()
}
