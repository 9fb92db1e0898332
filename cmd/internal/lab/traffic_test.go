package lab

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
)

// peerStream returns a BitTorrent handshake, followed by the messages with their lengths.
func peerStream(messages ...string) []byte {
	stream := append([]byte("\x13BitTorrent protocol"), make([]byte, 48)...)
	for _, message := range messages {
		stream = binary.BigEndian.AppendUint32(stream, uint32(len(message)))
		stream = append(stream, message...)
	}
	return stream
}

func TestHavesAreCountedAmongOtherTraffic(t *testing.T) {
	const have = "\x04\x00\x00\x00\x01"
	const holdsEverything = "\x14\x07\x03"
	piece := "\x07" + strings.Repeat("\x04", 2000)
	first := peerStream("\x14\x00d1:md6:st_skyi7eee", have, "")
	second := peerStream(piece, holdsEverything, "\x14\x08\x03")

	var total trafficCounter
	peers := connectionCounter{trafficCounter: &total, crosses: true}
	peers.follow(0, bytes.NewReader(first))
	peers.follow(1, bytes.NewReader(second))
	tracker := connectionCounter{trafficCounter: &total, tracker: true}
	tracker.follow(0, strings.NewReader("GET /"))

	size := int64(len(first) + len(second))
	want := Traffic{Haves: 2, HaveBytes: 9 + 7, TrackerBytes: 5, PeerBytes: size, CrossingBytes: size}
	if total.Traffic != want {
		t.Errorf("got %+v, want %+v", total.Traffic, want)
	}
}
