package announce

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/place"
)

type responseDict struct {
	Failure     string        `bencode:"failure reason,omitempty"`
	RetryIn     bencode.Bytes `bencode:"retry in,omitempty"`
	Interval    int32         `bencode:"interval"`
	MinInterval int32         `bencode:"min interval"`
	Seeds       int           `bencode:"complete"`
	Leechers    int           `bencode:"incomplete"`
	Peers       bencode.Bytes `bencode:"peers"`
	Peers6      string        `bencode:"peers6,omitempty,ignore_unmarshal_type_error"`
	Channel     *Channel      `bencode:"sky,omitempty"`
	Place       *place.Place  `bencode:"place,omitempty"`
}

type peerDict struct {
	ID   string `bencode:"peer id,omitempty"`
	IP   string `bencode:"ip"`
	Port uint16 `bencode:"port"`
}

// Append appends the response as a bencoded body. It writes the usual keys itself,
// in their order, since reflection would cost more than all the rest of an announce.
func (r Response) Append(b []byte, form Form) []byte {
	number := func(key string, n int) { b = append(strconv.AppendInt(append(b, key...), int64(n), 10), 'e') }
	length := func(key string, n int) { b = append(strconv.AppendInt(append(b, key...), int64(n), 10), ':') }
	number("d8:completei", r.Seeds)
	if r.External.IsValid() {
		length("11:external ip", r.External.BitLen()/8)
		b, _ = r.External.AppendBinary(b) // it cannot fail
	}
	number("10:incompletei", r.Leechers)
	number("8:intervali", int(r.Interval.Seconds()))
	number("12:min intervali", int(r.MinInterval.Seconds()))
	compact := func(key string, count int, is4 bool, size int) {
		length(key, count*size)
		for _, p := range r.Peers {
			if p.Addr.Addr().Is4() == is4 {
				b = appendCompact(b, p.Addr)
			}
		}
	}
	v6 := 0
	for _, p := range r.Peers {
		if !p.Addr.Addr().Is4() {
			v6++
		}
	}
	if form.Plain {
		b = append(append(b, "5:peers"...), bencode.MustMarshal(r.peerDicts(form))...)
	} else if compact("5:peers", len(r.Peers)-v6, true, 6); v6 > 0 {
		compact("6:peers6", v6, false, 18)
	}
	if r.Place.Known() {
		b = append(append(b, "5:place"...), bencode.MustMarshal(r.Place)...)
	}
	if r.Channel != nil {
		b = append(append(b, "3:sky"...), bencode.MustMarshal(r.Channel)...)
	}
	return append(b, 'e')
}

func (r Response) peerDicts(form Form) []peerDict {
	list := make([]peerDict, len(r.Peers))
	for i, p := range r.Peers {
		list[i] = peerDict{IP: p.Addr.Addr().String(), Port: p.Addr.Port()}
		if !form.NoPeerID {
			list[i].ID = string(p.ID[:])
		}
	}
	return list
}

func appendCompact(b []byte, addr netip.AddrPort) []byte {
	b, _ = addr.Addr().AppendBinary(b) // it cannot fail
	return binary.BigEndian.AppendUint16(b, addr.Port())
}

// ParseResponse reads any tracker's answer. Its refusal comes back as an error.
func ParseResponse(body []byte) (Response, error) {
	var d responseDict
	if err := Decode(body, &d); err != nil {
		return Response{}, err
	}
	if d.Failure != "" {
		return Response{}, refusal(d.Failure, d.RetryIn)
	}
	r := Response{
		Interval: time.Duration(d.Interval) * time.Second, MinInterval: time.Duration(d.MinInterval) * time.Second,
		Seeds: d.Seeds, Leechers: d.Leechers, Channel: d.Channel, Peers: compactPeers(d.Peers6, 16),
	}
	if d.Place != nil {
		r.Place = *d.Place
	}
	var compact string
	var list []peerDict
	if Decode(d.Peers, &compact) == nil {
		r.Peers = append(r.Peers, compactPeers(compact, 4)...)
	} else if Decode(d.Peers, &list) == nil {
		for _, p := range list {
			if addr, err := netip.ParseAddr(p.IP); err == nil {
				r.Peers = append(r.Peers, Peer{Addr: netip.AddrPortFrom(addr.Unmap(), p.Port)})
			} else if p.IP != "" {
				r.Named = append(r.Named, net.JoinHostPort(p.IP, strconv.Itoa(int(p.Port))))
			}
		}
	}
	return r, nil
}

// Decode reads a bencoded message, and ignores anything after it.
func Decode[T any](body []byte, into *T) error {
	decoder := bencode.NewDecoder(bytes.NewReader(body))
	decoder.MaxStrLen = int64(len(body))
	if decoder.Decode(into) != nil {
		return errors.New("the answer is not a tracker's")
	}
	return nil
}

func compactPeers(list string, addrSize int) (peers []Peer) {
	for entry := range slices.Chunk([]byte(list), addrSize+2) {
		if len(entry) == addrSize+2 {
			addr, _ := netip.AddrFromSlice(entry[:addrSize])
			peers = append(peers, Peer{Addr: netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(entry[addrSize:]))})
		}
	}
	return peers
}
