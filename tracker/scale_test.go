package tracker

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

// sink is an uplink that takes one job when it is asked to, and sends nothing.
type sink struct {
	hungry bool
	seq    wire.Seq
	jobs   []uplink.Job
}

func (*sink) Pace(units.Rate)                  {}
func (s *sink) Hungry() bool                   { return s.hungry }
func (*sink) Tell(wire.Body, *wire.Seal) error { return nil }
func (s *sink) Seq() wire.Seq                  { return s.seq }
func (*sink) Stats() uplink.Stats              { return uplink.Stats{} }

func (s *sink) Enqueue(j uplink.Job) error {
	s.jobs = append(s.jobs, j)
	s.hungry = false
	return nil
}

type whole struct {
	zeros
	torrent *torrentfile.Torrent
}

func (w whole) Have() bitfield.Bitfield { return bitfield.Full(w.torrent.NumPieces()) }
func (w whole) Held() int64             { return w.torrent.Size }

// BenchmarkACrowd runs ten seconds of a broadcast on the real clock, with reports at the rate that the tracker
// sets and with saving on.
func BenchmarkACrowd(b *testing.B) {
	for _, size := range []int{1000, 10_000} {
		for _, held := range []float64{0, 0.8} {
			b.Run(fmt.Sprintf("dishes=pieces=%d/held=%g", size, held), func(b *testing.B) {
				for b.Loop() {
					runCrowd(b, size, held)
				}
			})
		}
	}
}

func runCrowd(b *testing.B, size int, held float64) {
	info := metainfo.Info{Name: "f", PieceLength: 512 << 10, Length: int64(size) << 19, Pieces: make([]byte, 20*size)}
	torrent := must.Get(torrentfile.ParseInfo(bencode.MustMarshal(info)))
	up := new(sink)
	random := rand.New(rand.NewPCG(1, 2))
	t := newTracker(b, Config{Beams: []Beam{{Uplink: up, MTU: 1500, Policy: DefaultPolicy()}}})
	t.Publish(Publication{Torrent: torrent, Source: whole{torrent: torrent}, SeedID: [20]byte{19: 1}})
	reports := make([]announce.Report, size)
	for i := range reports {
		reports[i] = announce.Report{
			Identity: stock(0, i).Identity,
			Number:   1,
			Full:     true,
			Hearing:  true,
			Loss:     0.01,
			Pieces:   bitfield.New(size),
		}
		reports[i].InfoHash = torrent.InfoHash
		for piece := range size {
			if random.Float64() < held {
				reports[i].Pieces.Set(piece)
			}
		}
	}
	var reporting time.Duration
	send := func(r *announce.Report) time.Duration {
		body := r.Append(nil)
		start := time.Now()
		receipt := must.Get(t.Report(must.Get(announce.ParseReport(body))))
		r.Number++
		r.Full = false
		r.Pieces = bitfield.New(size)
		reporting += time.Since(start)
		return receipt.Gap()
	}
	var gap time.Duration
	for i := range reports {
		caller := Caller{Remote: netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)})}
		must.Get(t.Announce(announce.Request{Identity: reports[i].Identity, Port: 1, Left: 1, Dish: true}, caller))
		gap = send(&reports[i])
	}
	b.ReportMetric(float64(reporting.Microseconds())/float64(size), "µs/first-report")

	reporting = 0
	var rounds []time.Duration
	var planning, saving time.Duration
	var sentPieces []int
	start := time.Now()
	sent := 0
	had := make([]int, size)
	free := start // when the uplink will have sent its job
	saved := start
	for time.Since(start) < 10*time.Second {
		now := time.Now()
		up.hungry = !now.Before(free)
		t.beams[0].step()
		rounds = append(rounds, time.Since(now))
		planning += time.Since(now)
		for _, j := range up.jobs {
			up.seq += 400
			free = now.Add(t.beams[0].Rate.Time(j.Bytes()))
			j.Done(up.seq, nil)
			if j.Stream&1 == 0 && len(j.Generation.Pieces) == 1 {
				sentPieces = append(sentPieces, j.Generation.Pieces[0])
			}
		}
		up.jobs = nil
		for ; time.Duration(sent)*gap/time.Duration(size) < time.Since(start); sent++ {
			i := sent % size
			for _, piece := range sentPieces[had[i]:] {
				reports[i].Pieces.Set(piece)
			}
			had[i] = len(sentPieces)
			reports[i].Heard = uint64(up.seq)
			send(&reports[i])
		}
		now = time.Now()
		if now.Sub(saved) > saveInterval {
			must.Do(t.Save())
			saved = now
			saving += time.Since(now)
		}
		time.Sleep(planTick)
	}
	if dishes := t.Status(0).Beams[0].Dishes; dishes != size || up.seq == 0 {
		b.Fatalf("%d dishes are in the plan, after %d frames", dishes, up.seq)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(sent)/time.Since(start).Seconds(), "reports/s")
	b.ReportMetric(float64(reporting.Microseconds())/float64(sent), "µs/report")
	b.ReportMetric(slices.Max(rounds).Seconds()*1000, "ms/longest-round")
	b.ReportMetric(100*(reporting+planning+saving).Seconds()/time.Since(start).Seconds(), "%busy")
}
