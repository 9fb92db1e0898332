// Package station runs an uplink on another host than its tracker's, as
// docs/tracker-protocol.md defines. Remote is the tracker's end, and Run the
// station's. It imports uplink, multicast and the leaves.
package station

import (
	"bufio"
	"io"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

// Protocol is what a station asks to upgrade its request to.
const Protocol = "sattorrent-station/1"

const (
	// Each end speaks every heartbeat at least, and gives up after a silence. That is shorter than
	// a tracker's lease, so a station that is cut off has stopped before another can start.
	heartbeat = 100 * time.Millisecond
	silence   = 2500 * time.Millisecond
)

// hello is the station's first message.
type hello struct {
	Key   []byte `bencode:"key"`   // with which it will sign
	Cache int64  `bencode:"cache"` // the bytes of generations that it can keep
}

// welcome is the answer.
type welcome struct {
	Refusal string `bencode:"failure reason,omitempty"`
	Group   string `bencode:"group"`
	Rate    int64  `bencode:"rate"`
	MTU     int    `bencode:"mtu"`
	Epoch   uint32 `bencode:"epoch"`
	Warrant []byte `bencode:"warrant"`
}

// order is each later message from the tracker: a job, a notice, or an empty heartbeat.
type order struct {
	Rate   int64  `bencode:"rate,omitempty"` // where it has changed
	Stream uint32 `bencode:"stream,omitempty"`
	Seal   []byte `bencode:"seal,omitempty"`
	Job    *job   `bencode:"job,omitempty"`
	Kind   uint8  `bencode:"kind,omitempty"` // of a notice
	Body   []byte `bencode:"body,omitempty"`
}

type job struct {
	Length       int64    `bencode:"length"`
	PieceLength  int64    `bencode:"piece length"`
	Generation   []byte   `bencode:"generation"`
	Lead         int      `bencode:"lead"`
	Combinations int      `bencode:"combinations"`
	Slot         uint64   `bencode:"slot"`             // where the source symbols are kept
	Data         []byte   `bencode:"data,omitempty"`   // those, unless they are there already
	Forget       []uint64 `bencode:"forget,omitempty"` // slots to free first
}

// status is each later message from the station.
type status struct {
	Done      []uint64 `bencode:"done,omitempty"` // the last frames of the jobs that have ended, in order
	Seq       uint64   `bencode:"seq"`
	BacklogMS int64    `bencode:"backlog ms"`
	Payload   int64    `bencode:"payload"`
	Control   int64    `bencode:"control"`
	Down      bool     `bencode:"down,omitempty"`
}

// line is a connection that is closed once the other end has been silent for too long.
type line struct {
	io.ReadWriteCloser
	in    *bufio.Reader
	watch *time.Timer
}

// newLine reads from in, which may hold what was read ahead from conn.
func newLine(conn io.ReadWriteCloser, in io.Reader) *line {
	l := &line{ReadWriteCloser: conn, watch: time.AfterFunc(silence, func() { conn.Close() })}
	l.in = bufio.NewReader(watched{in, l.watch})
	return l
}

func (l *line) Close() error {
	l.watch.Stop()
	return l.ReadWriteCloser.Close()
}

// watched counts any byte as a sign of life, since one job may take long on a slow link.
type watched struct {
	io.Reader
	watch *time.Timer
}

func (w watched) Read(p []byte) (int, error) {
	w.watch.Reset(silence)
	return w.Reader.Read(p)
}

type message interface {
	hello | welcome | order | status
}

func send[M message](l *line, m M) error { return upgrade.WriteFrame(l, bencode.MustMarshal(m)) }

func receive[M message](l *line) (m M, err error) {
	body, err := upgrade.ReadFrame(l.in)
	if err == nil {
		err = announce.Decode(body, &m)
	}
	return m, err
}
