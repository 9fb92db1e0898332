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
	// ConnectMagic stands in for the connection id of a connect.
	ConnectMagic = 0x41727101980
	// HeaderSize is the bytes before a request's body.
	HeaderSize = 16
	// ReplyHeaderSize is those before a reply's.
	ReplyHeaderSize = 8
	// UDPSize is that of an announce's body, before the options of BEP 41.
	UDPSize = 82

	optionEnd = 0
	optionNOP = 1
	optionURL = 2
)

// udpEvents returns the events by number. The last is libtorrent's, for BEP 21.
func udpEvents() [5]Event { return [...]Event{"", Completed, Started, Stopped, Paused} }

// Header starts every request.
type Header struct {
	Connection  uint64
	Action      Action
	Transaction uint32
}

// ParseHeader reads a datagram of at least HeaderSize.
func ParseHeader(b []byte) Header {
	return Header{binary.BigEndian.Uint64(b), Action(binary.BigEndian.Uint32(b[8:])), binary.BigEndian.Uint32(b[12:])}
}

// ParseReplyHeader reads a datagram of at least ReplyHeaderSize. It knows no connection.
func ParseReplyHeader(b []byte) Header {
	return Header{Action: Action(binary.BigEndian.Uint32(b)), Transaction: binary.BigEndian.Uint32(b[4:])}
}

// Append appends the header of a request.
func (h Header) Append(b []byte) []byte {
	return h.AppendReply(binary.BigEndian.AppendUint64(b, h.Connection), h.Action)
}

// AppendReply appends the header of a reply to the request.
func (h Header) AppendReply(b []byte, a Action) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(a)), h.Transaction)
}

// AppendUDP appends the body of an announce to a URL with the given path and query. What
// the fixed fields cannot hold goes in that URL's query, which other trackers ignore.
func (r Request) AppendUDP(b []byte, target string) []byte {
	b = append(append(b, r.InfoHash[:]...), r.PeerID[:]...)
	for _, n := range []int64{r.Downloaded, r.Left, r.Uploaded} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	events := udpEvents()
	for _, n := range []uint32{uint32(max(0, slices.Index(events[:], r.Event))), 0, crc32.ChecksumIEEE([]byte(r.Key)), uint32(r.NumWant)} {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	b = binary.BigEndian.AppendUint16(b, r.Port)
	separator := "?"
	if strings.Contains(target, "?") {
		separator = "&"
	}
	for part := range slices.Chunk([]byte(target+separator+"long_key="+escape(r.Key)+r.extras()), math.MaxUint8) {
		b = append(append(b, optionURL, byte(len(part))), part...)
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
	r.Downloaded, r.Left, r.Uploaded = number(40), number(48), number(56)
	if event, events := binary.BigEndian.Uint32(body[64:]), udpEvents(); event < uint32(len(events)) {
		r.Event = events[event]
	}
	// The address that follows is ignored: it would let anyone list a stranger's.
	if key := binary.BigEndian.Uint32(body[72:]); key != 0 {
		r.Key = strconv.FormatUint(uint64(key), 16)
	}
	r.NumWant, r.Port = max(-1, int(int32(binary.BigEndian.Uint32(body[76:])))), binary.BigEndian.Uint16(body[80:])
	path, query, _ := strings.Cut(urlData(body[UDPSize:]), "?")
	err = eachParameter(query, func(name, value string) error {
		if name == "long_key" { // so that its entry is the same as over HTTP
			return r.setKey(value)
		}
		return r.setExtra(name, value)
	})
	return r, path, err
}

// urlData joins the URL options. It stops at one that is cut short, since older clients put other things there.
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

// AppendUDP appends the body of a reply. Its peers must be of the family that was asked in.
func (r Response) AppendUDP(b []byte) []byte {
	for _, n := range []int{int(r.Interval.Seconds()), r.Leechers, r.Seeds} {
		b = binary.BigEndian.AppendUint32(b, uint32(n))
	}
	for _, p := range r.Peers {
		b = appendCompact(b, p.Addr)
	}
	return b
}

// ParseUDPResponse reads the body of a reply from a tracker at the given address.
func ParseUDPResponse(body []byte, from netip.Addr) (Response, error) {
	const fixed = 12
	if len(body) < fixed {
		return Response{}, fmt.Errorf("the tracker's answer has only %d bytes", len(body))
	}
	number := func(at int) int { return int(int32(binary.BigEndian.Uint32(body[at:]))) }
	return Response{
		Interval: time.Duration(number(0)) * time.Second, Leechers: number(4), Seeds: number(8),
		Peers: compactPeers(string(body[fixed:]), from.Unmap().BitLen()/8),
	}, nil
}
