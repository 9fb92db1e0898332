package tracker

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// Errors that a transport passes on to the peer. They fit the reply to a UDP announce.
var (
	ErrNotYours    = errors.New("this peer id belongs to another client")
	ErrUnknownPeer = errors.New("unknown peer: announce first")
	ErrWrongPieces = errors.New("the bitfield does not fit the torrent")
	ErrFull        = errors.New("the tracker is full")
	ErrCrowded     = errors.New("the tracker holds its limit of peers from this address")
	ErrTooFast     = errors.New("too many requests from this address; try again later")
	ErrNotAllowed  = errors.New("this torrent is not on the tracker's list")
	ErrPasskey     = errors.New("the tracker is private, and the passkey is missing, wrong or revoked")
)

// Limits bound what a tracker holds, and what one address may ask of it. Zero is no limit.
type Limits struct {
	Peers, Swarms int
	// The limits below are for each IPv4 address or IPv6 /64.
	AddressRate   int // requests a second
	AddressPeers  int
	AddressDishes int // the dishes that count towards one torrent's threshold
}

// DefaultLimits leave room for a few thousand hosts behind one NAT.
func DefaultLimits() Limits {
	return Limits{Peers: 2_000_000, Swarms: 1_000_000, AddressRate: 1000, AddressPeers: 20_000, AddressDishes: 256}
}

// passkey is a valid passkey, and the name of the site that it was given to.
type passkey struct {
	digest [sha256.Size]byte
	site   string
}

// passkeyNumber returns the short form of a passkey that a peer's entry holds. It is never zero.
func passkeyNumber(digest [sha256.Size]byte) uint32 {
	return max(1, binary.BigEndian.Uint32(digest[:]))
}

// Distinct reports whether a new passkey may be used. Peers' entries hold only 32 bits of a passkey's digest, and those
// must differ from the bits of every valid passkey.
func (t *Tracker) Distinct(p store.Passkey) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.passkeys[passkeyNumber(p.Digest)].site == ""
}

// SetPasskeys replaces the passkeys, which are given by their sites' names. It removes the peers whose passkey is no
// longer among them.
func (t *Tracker) SetPasskeys(all map[string]store.Passkey) {
	passkeys := map[uint32]passkey{}
	for site, p := range all {
		passkeys[passkeyNumber(p.Digest)] = passkey{p.Digest, site}
	}
	t.mu.Lock()
	old := t.passkeys
	t.passkeys = passkeys
	t.mu.Unlock()
	for number := range old {
		if _, kept := passkeys[number]; !kept {
			t.sweep(time.Now())
			return
		}
	}
}

// SetAllowed replaces the list of torrents that may be tracked beside the published ones. It drops the swarms of all
// other torrents.
func (t *Tracker) SetAllowed(list access.List) {
	t.mu.Lock()
	t.config.Allowed = list
	t.mu.Unlock()
	t.sweep(time.Now())
}

// allowsLocked reports whether a torrent may be tracked. Its swarm may be nil.
func (t *Tracker) allowsLocked(hash torrentfile.Hash, s *swarm) bool {
	if t.config.Allowed == nil || s.isPublished() {
		return true
	}
	_, listed := t.config.Allowed[hash]
	return listed || t.hybrids[hash]
}

// revokedLocked reports whether a peer needs a passkey, and the one that it came with is no longer valid.
func (t *Tracker) revokedLocked(p *store.Peer) bool {
	return t.config.Private && !p.Is(store.Origin) && t.passkeys[p.Passkey].site == ""
}

// Charge counts a request against its address's rate, and returns ErrTooFast if it is one too many. A transport calls
// it before it reads a report. Announce, Scrape and Feed count their own requests.
func (t *Tracker) Charge(from netip.Addr) error {
	if !t.throttle.Allow(time.Now(), from) {
		return ErrTooFast
	}
	return nil
}

// admitLocked checks a caller's rate and passkey, and returns the passkey's number.
func (t *Tracker) admitLocked(now time.Time, from netip.Addr, given string) (uint32, error) {
	if !t.throttle.Allow(now, from) {
		return 0, ErrTooFast
	}
	if !t.config.Private {
		return 0, nil
	}
	digest := sha256.Sum256([]byte(given))
	if number := passkeyNumber(digest); t.passkeys[number].digest == digest {
		return number, nil
	}
	return 0, ErrPasskey
}

// checkRoomLocked returns ErrFull if a new peer cannot join a swarm. A nil swarm is one that would have to be made.
func (t *Tracker) checkRoomLocked(s *swarm) error {
	limits := t.config.Limits
	// A flood of other torrents must not lock sites out of the operator's own.
	if s.isPublished() {
		limits.Peers += limits.Peers / 10
	}
	if limits.Peers > 0 && t.peers >= limits.Peers {
		return ErrFull
	}
	if s == nil && limits.Swarms > 0 && len(t.swarms) >= limits.Swarms {
		return ErrFull
	}
	return nil
}
