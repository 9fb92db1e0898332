// Package udpapi is the tracker's UDP transport, as BEP 15 and BEP 41 define it. It parses requests, calls package
// tracker, and writes the replies. Start at [Socket.Serve], which passes each datagram to handler.answer.
package udpapi

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker"
)

const (
	// A connection id is good for idLifetime. It may come from a tracker whose clock is clockSkew ahead.
	idLifetime = 2 * time.Minute
	clockSkew  = 5 * time.Second
	// maxPeers6 keeps a reply within IPv6's least MTU.
	maxPeers6 = 67
)

// An error reply is cut to the size of its request, so these messages begin with what matters most.
var (
	errConnection = errors.New("connection id expired or wrong; connect again")
	errAction     = errors.New("action unknown")
	errScrape     = errors.New("no hash to scrape")
)

// handler answers datagrams. It is not safe for concurrent use.
type handler struct {
	tracker *tracker.Tracker
	cipher  cipher.Block
	block   [aes.BlockSize]byte
	peers   [tracker.MaxNumWant]announce.Peer
}

func newHandler(t *tracker.Tracker, secret [32]byte) *handler {
	block, _ := aes.NewCipher(secret[:]) // it takes a key of this length
	return &handler{tracker: t, cipher: block}
}

// connectionID returns 16 bits of the Unix time made, followed by 48 bits of a CBC-MAC of the address and that time. So
// nothing is stored for a client, and any tracker with the secret can check an id.
func (h *handler) connectionID(made int64, from netip.Addr) uint64 {
	h.block = from.As16()
	h.cipher.Encrypt(h.block[:], h.block[:])
	binary.BigEndian.PutUint64(h.block[:], binary.BigEndian.Uint64(h.block[:])^uint64(made))
	h.cipher.Encrypt(h.block[:], h.block[:])
	return uint64(made)<<48 | binary.BigEndian.Uint64(h.block[:])>>16
}

// connected reports whether a connection id was given to this address, and has not expired.
func (h *handler) connected(now time.Time, id uint64, from netip.Addr) bool {
	age := int64(int16(uint16(now.Unix()) - uint16(id>>48))) // in seconds; the 16 bits wrap around
	if age < -int64(clockSkew.Seconds()) || age > int64(idLifetime.Seconds()) {
		return false
	}
	return h.connectionID(now.Unix()-age, from) == id
}

// answer appends the reply to a datagram, or nothing. Until the sender has shown that it owns its address, the reply is
// no larger than the request, so that the tracker cannot be used to amplify a flood.
func (h *handler) answer(reply []byte, now time.Time, request []byte, from, local netip.Addr) []byte {
	if len(request) < announce.HeaderSize {
		return reply
	}
	header := announce.ParseHeader(request)
	body := request[announce.HeaderSize:]
	start := header.AppendReply(reply, header.Action)
	if header.Action == announce.ActionConnect && header.Connection == announce.ConnectMagic {
		return binary.BigEndian.AppendUint64(start, h.connectionID(now.Unix(), from))
	}

	connected := h.connected(now, header.Connection, from)
	if !connected && binary.BigEndian.Uint32(request) == uint32(announce.ActionError) {
		return reply // this is a tracker's error reply, and two trackers could answer each other for ever
	}

	var answered []byte
	var err error
	switch {
	case !connected:
		err = errConnection
	case header.Action == announce.ActionAnnounce:
		answered, err = h.announce(start, body, from, local)
	case header.Action == announce.ActionScrape:
		answered, err = h.scrape(start, body, from)
	default:
		err = errAction
	}
	if err != nil {
		answered = append(header.AppendReply(reply, announce.ActionError), err.Error()...)
		return answered[:min(len(answered), len(reply)+len(request))]
	}
	return answered
}

func (h *handler) announce(reply, body []byte, from, local netip.Addr) ([]byte, error) {
	r, path, err := announce.ParseUDP(body)
	if err != nil {
		return nil, err
	}
	if passkey, _ := announce.SplitPath(path); passkey != "" {
		r.Passkey = passkey
	}
	if from.Is6() {
		r.NumWant = min(r.NumWant, maxPeers6)
	}
	response, err := h.tracker.Announce(r, tracker.Caller{Remote: from, Local: local, UDP: true, Peers: h.peers[:]})
	return response.AppendUDP(reply), err
}

func (h *handler) scrape(reply, body []byte, from netip.Addr) ([]byte, error) {
	var hashes []torrentfile.Hash
	for hash := range slices.Chunk(body, len(torrentfile.Hash{})) {
		if len(hash) == len(torrentfile.Hash{}) && len(hashes) < announce.MaxScrapeHashes {
			hashes = append(hashes, torrentfile.Hash(hash))
		}
	}
	if len(hashes) == 0 {
		return nil, errScrape
	}
	counts, err := h.tracker.Scrape(hashes, from, "")
	for _, c := range counts {
		for _, n := range []int{c.Seeds, c.Completed, c.Leechers} {
			reply = binary.BigEndian.AppendUint32(reply, uint32(n))
		}
	}
	return reply, err
}
