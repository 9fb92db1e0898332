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
	// These are for each IPv4 address or IPv6 /64.
	AddressRate   int // requests a second
	AddressPeers  int
	AddressDishes int // that count towards one torrent's threshold
}

// DefaultLimits leave room for a few thousand hosts behind one NAT.
func DefaultLimits() Limits {
	return Limits{Peers: 2_000_000, Swarms: 1_000_000, AddressRate: 1000, AddressPeers: 20_000, AddressDishes: 256}
}

// passkey is one that is in force.
type passkey struct {
	digest [sha256.Size]byte
	site   string
}

// passkeyNumber is how a peer's entry names its passkey. It is never zero.
func passkeyNumber(digest [sha256.Size]byte) uint32 {
	return max(1, binary.BigEndian.Uint32(digest[:]))
}

// Distinct reports whether a new passkey can be told from all that are in force.
func (t *Tracker) Distinct(p store.Passkey) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.passkeys[passkeyNumber(p.Digest)].site == ""
}

// SetPasskeys replaces the passkeys, by their sites' names, and removes the peers that came with any other.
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

// SetAllowed replaces the list of the torrents that may be tracked beside the published ones, and drops the
// others' swarms.
func (t *Tracker) SetAllowed(list access.List) {
	t.mu.Lock()
	t.config.Allowed = list
	t.mu.Unlock()
	t.sweep(time.Now())
}

func (t *Tracker) allows(hash torrentfile.Hash, s *swarm) bool {
	if t.config.Allowed == nil || s != nil && s.publication != nil {
		return true
	}
	_, listed := t.config.Allowed[hash]
	return listed || t.hybrids[hash]
}

func (t *Tracker) revoked(p *store.Peer) bool {
	return t.config.Private && !p.Is(store.Origin) && t.passkeys[p.Passkey].site == ""
}

// Charge counts a request against its address's rate. Announce and Scrape do so themselves.
func (t *Tracker) Charge(from netip.Addr) error {
	if !t.throttle.Allow(time.Now(), from) {
		return ErrTooFast
	}
	return nil
}

// admit checks a caller's rate and passkey, and returns the latter's number.
func (t *Tracker) admit(now time.Time, from netip.Addr, given string) (uint32, error) {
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

// room says why a new peer cannot join a swarm, which may be nil.
func (t *Tracker) room(s *swarm) error {
	l := t.config.Limits
	// A flood of other torrents must not lock sites out of the operator's own.
	if s != nil && s.publication != nil {
		l.Peers += l.Peers / 10
	}
	if l.Peers > 0 && t.peers >= l.Peers || s == nil && l.Swarms > 0 && len(t.swarms) >= l.Swarms {
		return ErrFull
	}
	return nil
}
