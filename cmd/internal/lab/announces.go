package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	loadAddresses = 32 // the source addresses that the peers take turns to use
	loadBatch     = 32 // the announces that are sent in one system call
	loadWindow    = 4  // the batches that may wait for their answers at one time
)

// An AnnounceLoad is a number of peers, spread evenly over torrents, that announce over UDP and ask for 50 peers.
type AnnounceLoad struct {
	Torrents, Peers int
	Time            time.Duration // how long they go on announcing after each has done so once
}

// A TrackerResult is how a tracker on one core performed under an AnnounceLoad.
type TrackerResult struct {
	Known   int           // how many peers it knew at the end
	Rate    float64       // answers a second
	Each    time.Duration // its processor time for one answer
	PeakRSS units.Size
}

// hash returns a made-up info hash for each torrent's number.
func (AnnounceLoad) hash(torrent int) (h torrentfile.Hash) {
	copy(h[:], fmt.Sprintf("%012d-torrent", torrent*7919))
	return h
}

// RaceTracker measures the tracker of a sattorrent binary, or opentracker if binary is empty. The sattorrent
// tracker saves its state meanwhile, as it would in service.
func RaceTracker(ctx context.Context, load AnnounceLoad, binary string) (r TrackerResult, err error) {
	n, err := NewNetwork(ctx, Topology{Hosts: 1}, "")
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, n.Close()) }()
	tracker, err := load.startTracker(ctx, n, binary)
	if err != nil {
		return r, err
	}

	l := announcer{AnnounceLoad: load, known: make([]int, load.Torrents)}
	defer l.close()
	if err := n.Origin.Enter(func() error { return l.connect(ctx, n.Origin.Addr) }); err != nil {
		return r, tracker.failure(err)
	}
	// opentracker refuses announces until it has read its list of torrents, so try one batch until it passes.
	err = await(ctx, tracker, func(context.Context) error {
		l.sent = 0
		_, err := l.run(ctx, func() bool { return l.sent == 0 })
		return err
	})
	if err != nil {
		return r, err
	}
	if _, err := l.run(ctx, func() bool { return l.sent < load.Peers }); err != nil {
		return r, tracker.failure(err)
	}

	// Every peer is known now, and the measurement begins.
	start := time.Now()
	usedBefore := tracker.ProcessorTime()
	answers, err := l.run(ctx, func() bool { return time.Since(start) < load.Time })
	if err != nil {
		return r, tracker.failure(err)
	}
	for _, peers := range l.known {
		r.Known += peers
	}
	r.Rate = float64(answers) / time.Since(start).Seconds()
	r.Each = (tracker.ProcessorTime() - usedBefore) / time.Duration(answers)
	r.PeakRSS = tracker.PeakRSS()
	return r, nil
}

// startTracker starts the tracker at the origin, on one core, and waits until it listens.
func (load AnnounceLoad) startTracker(ctx context.Context, n *Network, binary string) (tracker *Process, err error) {
	command := []string{binary, "tracker", "--listen", n.trackerAddr(), "--broadcast", "off", "--no-dht", "--no-limits"}
	if binary == "" {
		hashes := make([]torrentfile.Hash, load.Torrents)
		for i := range hashes {
			hashes[i] = load.hash(i)
		}
		command, err = n.Origin.opentracker(hashes...)
		if err != nil {
			return nil, err
		}
	}
	tracker, err = n.Origin.Start(append([]string{"taskset", "-c", "0"}, command...)...)
	if err != nil {
		return nil, err
	}
	err = await(ctx, tracker, func(context.Context) error { return n.Origin.checkListening("tcp", trackerPort) })
	return tracker, err
}

// announcer sends the announces of an AnnounceLoad.
type announcer struct {
	AnnounceLoad
	sockets []*ipv4.PacketConn // one for each source address
	ids     []uint64           // the connection ID of each socket
	sent    int                // announces so far
	known   []int              // by torrent, the number of peers in the latest answer
}

// connect opens the sockets, and gets a connection ID for each (BEP 15).
func (l *announcer) connect(ctx context.Context, tracker netip.Addr) error {
	remote := net.UDPAddrFromAddrPort(netip.AddrPortFrom(tracker, trackerPort))
	for i := range loadAddresses {
		conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.IP{127, 0, 1, byte(i)}}, remote)
		if err != nil {
			return err
		}
		l.sockets = append(l.sockets, ipv4.NewPacketConn(conn))

		request := announce.Header{Connection: announce.ConnectMagic}.Append(nil)
		reply := make([]byte, announce.HeaderSize)
		brief, cancel := context.WithTimeout(ctx, 10*time.Second)
		err = poll(brief, func() error {
			_, _ = conn.Write(request) // If this fails, so does the read.
			_ = conn.SetReadDeadline(time.Now().Add(time.Second))
			_, err := conn.Read(reply)
			return err
		})
		cancel()
		if err != nil {
			return err
		}
		l.ids = append(l.ids, binary.BigEndian.Uint64(reply[announce.ReplyHeaderSize:]))
	}
	return nil
}

func (l *announcer) close() {
	for _, s := range l.sockets {
		s.Close()
	}
}

// run sends batches of announces while more returns true, and returns the number of answers.
func (l *announcer) run(ctx context.Context, more func() bool) (answers int, err error) {
	out := make([]ipv4.Message, loadBatch)
	in := make([]ipv4.Message, loadBatch)
	for i := range out {
		out[i].Buffers = [][]byte{nil}
		in[i].Buffers = [][]byte{make([]byte, 1500)}
	}

	sending := func() bool { return more() && ctx.Err() == nil }
	var waiting []int // the socket of each batch that is not answered yet
	for sending() || len(waiting) > 0 {
		if sending() && len(waiting) < loadWindow {
			socket := l.sent % l.Peers / loadBatch % loadAddresses
			for i := range out {
				out[i].Buffers[0] = l.appendNext(out[i].Buffers[0][:0], l.ids[socket])
			}
			if _, err := l.sockets[socket].WriteBatch(out, 0); err != nil {
				return 0, err
			}
			waiting = append(waiting, socket)
			continue
		}
		if err := l.read(l.sockets[waiting[0]], in); err != nil {
			return 0, err
		}
		waiting = waiting[1:]
		answers += loadBatch
	}
	return answers, ctx.Err()
}

// appendNext appends the next peer's announce. The transaction ID is the torrent's number, so that the answer says
// which torrent it counts.
func (l *announcer) appendNext(b []byte, id uint64) []byte {
	peer := l.sent % l.Peers
	l.sent++
	torrent := peer % l.Torrents
	// Peers that share an address must differ in their ports.
	indexAtAddress := peer/(loadBatch*loadAddresses)*loadBatch + peer%loadBatch
	r := announce.Request{Left: int64(peer % 7), NumWant: 50, Port: uint16(1024 + indexAtAddress)}
	r.InfoHash = l.hash(torrent)
	strconv.AppendInt(r.PeerID[:0], int64(peer), 10)
	b = announce.Header{Connection: id, Action: announce.ActionAnnounce, Transaction: uint32(torrent)}.Append(b)
	return r.AppendUDP(b, "")[:announce.HeaderSize+announce.UDPSize]
}

// read reads the answers to one batch. After a refusal it still reads the rest, so that none is left in the socket.
func (l *announcer) read(socket *ipv4.PacketConn, in []ipv4.Message) (refusal error) {
	_ = socket.SetReadDeadline(time.Now().Add(10 * time.Second))
	for len(in) > 0 {
		n, err := socket.ReadBatch(in, 0)
		if err != nil {
			return fmt.Errorf("waiting for an answer: %w", err)
		}
		for _, m := range in[:n] {
			const countsEnd = announce.ReplyHeaderSize + 12 // The list of peers that follows is not needed.
			reply := m.Buffers[0][:m.N]
			h := announce.ParseReplyHeader(reply)
			counts := reply[announce.ReplyHeaderSize:min(m.N, countsEnd)]
			r, err := announce.ParseUDPResponse(counts, netip.IPv4Unspecified())
			if err != nil || h.Action != announce.ActionAnnounce {
				refusal = fmt.Errorf("an announce was refused: %q", reply)
				continue
			}
			l.known[h.Transaction] = r.Seeds + r.Leechers
		}
		in = in[n:]
	}
	return refusal
}
