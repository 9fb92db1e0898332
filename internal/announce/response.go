package announce

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/place"
)

type responseDict struct {
	Failure     string        `bencode:"failure reason,omitempty"`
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

// Encode returns the response as a bencoded body.
func (r Response) Encode(form Form) []byte {
	d := responseDict{
		Interval: int32(r.Interval.Seconds()), MinInterval: int32(r.MinInterval.Seconds()),
		Seeds: r.Seeds, Leechers: r.Leechers, Channel: r.Channel,
	}
	if r.Place.Known() {
		d.Place = &r.Place
	}
	if form.Plain {
		list := make([]peerDict, len(r.Peers))
		for i, p := range r.Peers {
			list[i] = peerDict{IP: p.Addr.Addr().String(), Port: p.Addr.Port()}
			if !form.NoPeerID {
				list[i].ID = string(p.ID[:])
			}
		}
		d.Peers = bencode.MustMarshal(list)
		return bencode.MustMarshal(d)
	}
	var v4, v6 []byte
	for _, p := range r.Peers {
		list := &v6
		if p.Addr.Addr().Is4() {
			list = &v4
		}
		*list = binary.BigEndian.AppendUint16(append(*list, p.Addr.Addr().AsSlice()...), p.Addr.Port())
	}
	d.Peers, d.Peers6 = bencode.MustMarshal(string(v4)), string(v6)
	return bencode.MustMarshal(d)
}

// ParseResponse reads any tracker's answer. Its refusal comes back as an error.
func ParseResponse(body []byte) (Response, error) {
	var d responseDict
	if err := Decode(body, &d); err != nil {
		return Response{}, err
	}
	if d.Failure != "" {
		return Response{}, fmt.Errorf("the tracker refuses: %q", d.Failure)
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
