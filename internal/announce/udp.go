package announce

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Action is the kind of a UDP message, as BEP 15 numbers them.
type Action uint32

// The actions.
const (
	ActionConnect Action = iota
	ActionAnnounce
	ActionScrape
	ActionError
)

const (
	// ConnectMagic is sent in place of the connection id in a connect request.
	ConnectMagic = 0x41727101980
	// HeaderSize is the size of a request's header.
	HeaderSize = 16
	// ReplyHeaderSize is the size of a reply's header.
	ReplyHeaderSize = 8
	// UDPSize is the size of an announce's body, without the options of BEP 41.
	UDPSize = 82

	optionEnd = 0
	optionNOP = 1
	optionURL = 2
)

// udpEvents returns the events, indexed by their numbers in UDP. The last is libtorrent's addition for BEP 21.
func udpEvents() [5]Event { return [...]Event{"", Completed, Started, Stopped, Paused} }

// Header starts every request.
type Header struct {
	Connection  uint64
	Action      Action
	Transaction uint32
}

// ParseHeader reads the header of a request, which must have at least HeaderSize bytes.
func ParseHeader(b []byte) Header {
	return Header{
		Connection:  binary.BigEndian.Uint64(b),
		Action:      Action(binary.BigEndian.Uint32(b[8:])),
		Transaction: binary.BigEndian.Uint32(b[12:]),
	}
}

// ParseReplyHeader reads the header of a reply, which must have at least ReplyHeaderSize bytes. A reply has no
// Connection.
func ParseReplyHeader(b []byte) Header {
	return Header{Action: Action(binary.BigEndian.Uint32(b)), Transaction: binary.BigEndian.Uint32(b[4:])}
}

// Append appends the header of a request.
func (h Header) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, h.Connection)
	return h.AppendReply(b, h.Action)
}

// AppendReply appends the header of a reply to the request.
func (h Header) AppendReply(b []byte, a Action) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(a))
	return binary.BigEndian.AppendUint32(b, h.Transaction)
}

// AppendUDP appends the body of an announce. The target is the path and query of the tracker's URL. Whatever the fixed
// fields cannot hold is added to that query (BEP 41), where other trackers ignore it.
func (r Request) AppendUDP(b []byte, target string) []byte {
	events := udpEvents()
	event := max(0, slices.Index(events[:], r.Event))

	b = append(b, r.InfoHash[:]...)
	b = append(b, r.PeerID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Downloaded))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Left))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Uploaded))
	b = binary.BigEndian.AppendUint32(b, uint32(event))
	b = binary.BigEndian.AppendUint32(b, 0) // no address: the tracker uses the datagram's source
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE([]byte(r.Key)))
	b = binary.BigEndian.AppendUint32(b, uint32(r.NumWant))
	b = binary.BigEndian.AppendUint16(b, r.Port)

	separator := "?"
	if strings.Contains(target, "?") {
		separator = "&"
	}
	target += separator + "long_key=" + escape(r.Key) + r.extras()
	for part := range slices.Chunk([]byte(target), math.MaxUint8) {
		b = append(b, optionURL, byte(len(part)))
		b = append(b, part...)
	}
	return b
}

// ParseUDP reads the body of an announce, and returns the path of its URL too.
func ParseUDP(body []byte) (r Request, path string, err error) {
	if len(body) < UDPSize {
		return r, "", errors.New("the announce is too short")
	}
	copy(r.InfoHash[:], body)
	copy(r.PeerID[:], body[20:])
	number := func(at int) int64 { return max(-1, int64(binary.BigEndian.Uint64(body[at:]))) }
	r.Downloaded = number(40)
	r.Left = number(48)
	r.Uploaded = number(56)
	events := udpEvents()
	if event := binary.BigEndian.Uint32(body[64:]); event < uint32(len(events)) {
		r.Event = events[event]
	}
	// The address at byte 68 is ignored, because it would let anyone add a stranger's address to the swarm.
	if key := binary.BigEndian.Uint32(body[72:]); key != 0 {
		r.Key = strconv.FormatUint(uint64(key), 16)
	}
	r.NumWant = max(-1, int(int32(binary.BigEndian.Uint32(body[76:]))))
	r.Port = binary.BigEndian.Uint16(body[80:])
	path, query, _ := strings.Cut(urlData(body[UDPSize:]), "?")
	err = eachParameter(query, func(name, value string) error {
		if name == "long_key" { // the whole key, so that the peer has the same identity as over HTTP
			return r.setKey(value)
		}
		return r.setExtra(name, value)
	})
	return r, path, err
}

// urlData joins the URL options of BEP 41. It stops at an option that is cut short, since older clients put other data
// there.
func urlData(options []byte) string {
	var data []byte
	for len(options) > 1 && options[0] != optionEnd {
		if options[0] == optionNOP {
			options = options[1:]
			continue
		}
		end := 2 + int(options[1])
		if end > len(options) {
			break
		}
		if options[0] == optionURL {
			data = append(data, options[2:end]...)
		}
		options = options[end:]
	}
	return string(data)
}

// AppendUDP appends the body of a reply. Its peers must all be of the IP version that the request came by.
func (r Response) AppendUDP(b []byte) []byte {
	for _, n := range []int{int(r.Interval.Seconds()), r.Leechers, r.Seeds} {
		b = binary.BigEndian.AppendUint32(b, uint32(n))
	}
	for _, p := range r.Peers {
		b = appendCompact(b, p.Addr)
	}
	if r.SkyNeedsHTTP {
		b = append(b, skyMark...)
	}
	return b
}

// skyMark follows the peers in a reply with SkyNeedsHTTP. It is shorter than a peer, so older sites skip it.
const skyMark = "sky"

// ParseUDPResponse reads the body of a reply from a tracker at the given address.
func ParseUDPResponse(body []byte, from netip.Addr) (Response, error) {
	const fixed = 12
	if len(body) < fixed {
		return Response{}, fmt.Errorf("the tracker's answer has only %d bytes", len(body))
	}
	number := func(at int) int { return int(int32(binary.BigEndian.Uint32(body[at:]))) }
	peers := string(body[fixed:])
	addrSize := from.Unmap().BitLen() / 8
	leftOver := peers[len(peers)-len(peers)%(addrSize+2):]
	return Response{
		SkyNeedsHTTP: leftOver == skyMark,
		Interval:     time.Duration(number(0)) * time.Second,
		Leechers:     number(4),
		Seeds:        number(8),
		Peers:        compactPeers(peers, addrSize),
	}, nil
}
