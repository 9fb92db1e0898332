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
	// The peers announce from so many addresses in turn, in batches, with so many batches unanswered.
	crowdAddresses = 32
	crowdBatch     = 32
	crowdWindow    = 4
)

// A Crowd is peers that are spread evenly over torrents, and announce over UDP for 50 peers each.
type Crowd struct {
	Torrents, Peers int
	Time            time.Duration // for which they announce again, once each has done so once
}

// A TrackerResult is how a tracker with one core bore a Crowd.
type TrackerResult struct {
	Known   int           // the peers that it then had
	Rate    float64       // of answers a second
	Each    time.Duration // of its processor time, for an answer
	PeakRSS units.Size
}

func (Crowd) hash(torrent int) (h torrentfile.Hash) {
	copy(h[:], fmt.Sprintf("%012d-torrent", torrent*7919))
	return h
}

// RaceTracker loads the tracker of a sattorrent binary, which saves its state, or opentracker if binary is empty.
func RaceTracker(ctx context.Context, c Crowd, binary string) (r TrackerResult, err error) {
	n, err := NewNetwork(ctx, Topology{Hosts: 1}, "")
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, n.Close()) }()
	command := []string{binary, "tracker", "--listen", n.Origin.Addr.String() + ":" + strconv.Itoa(trackerPort),
		"--broadcast", "off", "--no-dht", "--no-limits"}
	if binary == "" {
		hashes := make([]torrentfile.Hash, c.Torrents)
		for i := range hashes {
			hashes[i] = c.hash(i)
		}
		command, err = n.Origin.opentracker(hashes...)
		if err != nil {
			return r, err
		}
	}
	tracker, err := n.Origin.Start(append([]string{"taskset", "-c", "0"}, command...)...)
	if err != nil {
		return r, err
	}
	if err := await(ctx, tracker, func(context.Context) error { return n.Origin.bound("tcp", trackerPort) }); err != nil {
		return r, err
	}
	l := load{Crowd: c, known: make([]int, c.Torrents)}
	defer l.close()
	if err := n.Origin.Enter(func() error { return l.connect(ctx, n.Origin.Addr) }); err != nil {
		return r, tracker.failure(err)
	}
	// opentracker refuses until it has read its list.
	err = await(ctx, tracker, func(context.Context) error {
		l.sent = 0
		_, err := l.run(ctx, func() bool { return l.sent == 0 })
		return err
	})
	if err != nil {
		return r, err
	}
	if _, err := l.run(ctx, func() bool { return l.sent < c.Peers }); err != nil {
		return r, tracker.failure(err)
	}
	start := time.Now()
	used := tracker.ProcessorTime()
	answers, err := l.run(ctx, func() bool { return time.Since(start) < c.Time })
	if err != nil {
		return r, tracker.failure(err)
	}
	for _, peers := range l.known {
		r.Known += peers
	}
	r.Rate, r.Each = float64(answers)/time.Since(start).Seconds(), (tracker.ProcessorTime()-used)/time.Duration(answers)
	r.PeakRSS = tracker.PeakRSS()
	return r, nil
}

// load is a Crowd at work.
type load struct {
	Crowd
	sockets []*ipv4.PacketConn
	ids     []uint64
	sent    int
	known   []int // the peers of each torrent, as last answered
}

func (l *load) connect(ctx context.Context, tracker netip.Addr) error {
	for i := range crowdAddresses {
		conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.IP{127, 0, 1, byte(i)}}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(tracker, trackerPort)))
		if err != nil {
			return err
		}
		l.sockets = append(l.sockets, ipv4.NewPacketConn(conn))
		reply := make([]byte, announce.HeaderSize)
		brief, cancel := context.WithTimeout(ctx, 10*time.Second)
		err = poll(brief, func() error {
			_, _ = conn.Write(announce.Header{Connection: announce.ConnectMagic}.Append(nil)) // the read fails too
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

func (l *load) close() {
	for _, s := range l.sockets {
		s.Close()
	}
}

// run announces for as long as more says, and returns the number of answers.
func (l *load) run(ctx context.Context, more func() bool) (answers int, err error) {
	out := make([]ipv4.Message, crowdBatch)
	in := make([]ipv4.Message, crowdBatch)
	for i := range out {
		out[i].Buffers, in[i].Buffers = [][]byte{nil}, [][]byte{make([]byte, 1500)}
	}
	var waiting []int // sockets
	for more() && ctx.Err() == nil || len(waiting) > 0 {
		if more() && ctx.Err() == nil && len(waiting) < crowdWindow {
			socket := l.sent % l.Peers / crowdBatch % crowdAddresses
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
		answers += crowdBatch
	}
	return answers, ctx.Err()
}

// appendNext appends the next peer's announce. Its transaction is its torrent.
func (l *load) appendNext(b []byte, id uint64) []byte {
	peer := l.sent % l.Peers
	l.sent++
	torrent, nth := peer%l.Torrents, peer/(crowdBatch*crowdAddresses)*crowdBatch+peer%crowdBatch // at its address
	r := announce.Request{Left: int64(peer % 7), NumWant: 50, Port: uint16(1024 + nth)}
	r.InfoHash = l.hash(torrent)
	strconv.AppendInt(r.PeerID[:0], int64(peer), 10)
	b = announce.Header{Connection: id, Action: announce.ActionAnnounce, Transaction: uint32(torrent)}.Append(b)
	return r.AppendUDP(b, "")[:announce.HeaderSize+announce.UDPSize]
}

func (l *load) read(socket *ipv4.PacketConn, in []ipv4.Message) (refusal error) {
	_ = socket.SetReadDeadline(time.Now().Add(10 * time.Second))
	for len(in) > 0 {
		n, err := socket.ReadBatch(in, 0)
		if err != nil {
			return fmt.Errorf("waiting for an answer: %w", err)
		}
		for _, m := range in[:n] {
			const counts = announce.ReplyHeaderSize + 12
			reply := m.Buffers[0][:m.N]
			h := announce.ParseReplyHeader(reply)
			r, err := announce.ParseUDPResponse(reply[announce.ReplyHeaderSize:min(m.N, counts)], netip.IPv4Unspecified())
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
