package stream

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/playback"
)

// The ground's queue is minQueue bytes long, plus what the ground brings in queueTime.
const (
	minQueue  = 256 << 10
	queueTime = 1500 * time.Millisecond
)

// outlook is the download's outlook, for one player's plan.
type outlook struct {
	client.Outlook
	pieceLength float64
	skyBytes    *float64 // the size of the promised pieces that onGround has been asked about
}

// onGround reports whether a missing piece that plays after some time must come from the ground. It must be
// asked in the order of playback, since the sky has to bring the earlier promised pieces first.
func (o outlook) onGround(piece int, due time.Duration) bool {
	if !o.Promised.Has(piece) {
		return true
	}
	*o.skyBytes += o.pieceLength
	return playback.TooLate(due, *o.skyBytes, o.SkyRate)
}

// Guide is a [client.Guide]. It returns the pieces that the players need from the ground, the most
// urgent first, and where the latest player stands.
func (v *Viewer) Guide(given client.Outlook) ([]int, announce.Viewing) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tickLocked(given.Now, given.Have)
	players := slices.Clone(v.players)
	slices.Reverse(players)
	if len(players) == 0 {
		players = []player{v.standIn}
	}

	queueBytes := minQueue + given.GroundRate*queueTime.Seconds()
	room := 1 + int(queueBytes/float64(v.Torrent.PieceLength))
	v.pruneQueueLocked(given, players)
	urgent := v.fillQueueLocked(given, players, room)
	order := slices.Concat(urgent, v.queue)
	if len(order) == 0 {
		order = v.remainingPieces(given, room+1) // so that the download ends whole
	}

	_, viewing := players[0].statusLocked(given.Have)
	return order, viewing
}

// pruneQueueLocked drops the pieces that have come, that a faster sky will bring, or that no player wants any more.
func (v *Viewer) pruneQueueLocked(given client.Outlook, players []player) {
	v.queue = slices.DeleteFunc(v.queue, func(piece int) bool {
		leftToSky := given.Promised.Has(piece) && given.SkyRate > given.GroundRate
		wants := func(p player) bool { return p.wantsLocked(piece) }
		return given.Have.Has(piece) || leftToSky || !slices.ContainsFunc(players, wants)
	})
}

// fillQueueLocked returns the players' urgent pieces. If more than a quarter of
// the queue's room is free, it also gives each player an equal share of that.
func (v *Viewer) fillQueueLocked(given client.Outlook, players []player, room int) (urgent []int) {
	free := max(2, room) - len(v.queue)
	share := (free + len(players) - 1) / len(players)
	queued := bitfield.Of(given.Have.Len(), v.queue...)
	for _, p := range players {
		o := outlook{Outlook: given, pieceLength: float64(v.Torrent.PieceLength), skyBytes: new(float64)}
		needed, more := p.planLocked(o)
		urgent = append(urgent, needed...)
		if free <= room/4 {
			continue
		}
		limit := len(v.queue) + share
		for _, piece := range more(limit) {
			if !queued.Has(piece) && len(v.queue) < limit {
				v.queue = append(v.queue, piece)
				queued.Set(piece)
			}
		}
	}
	return urgent
}

// remainingPieces returns the first n of the wanted pieces that are neither held nor promised.
func (v *Viewer) remainingPieces(given client.Outlook, n int) (pieces []int) {
	for piece := range v.download.Store().Wanted().Without(given.Have) {
		if !given.Promised.Has(piece) && len(pieces) < n {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}
