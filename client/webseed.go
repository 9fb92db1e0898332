package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
)

const (
	maxWebSeeds = 32
	// So many requests run at once, each for so many bytes of pieces in a row.
	webWorkers = 4
	webRun     = 4 << 20
	webSilence = 20 * time.Second
	webBlock   = 64 << 10
	// maxWrongPieces is how many a web seed may send.
	maxWrongPieces = 3
)

var errNoRanges = errors.New("the server does not serve ranges")

// web fetches pieces from web seeds (BEP 19).
type web struct {
	download *Download
	client   *http.Client
	work     chan struct{}

	mu      sync.Mutex
	seeds   []*webSeed // the one that was used longest ago comes first
	wanted  bitfield.Bitfield
	claimed bitfield.Bitfield
}

type webSeed struct {
	url, host string
	wrong     int
	requests  int
	pause     time.Duration
	resumes   time.Time
}

// newWeb returns nil for a torrent that has none.
func newWeb(d *Download) *web {
	t := d.config.Torrent
	w := &web{download: d, work: make(chan struct{}, webWorkers), claimed: bitfield.New(t.NumPieces())}
	for _, seed := range t.WebSeeds {
		if u, err := url.Parse(seed); err == nil && (u.Scheme == "http" || u.Scheme == "https") && len(w.seeds) < maxWebSeeds {
			w.seeds = append(w.seeds, &webSeed{url: seed, host: u.Host})
		}
	}
	if len(w.seeds) == 0 {
		return nil
	}
	w.client = d.config.httpClient()
	return w
}

// steer says what the ground is to bring, and takes out of it what is being fetched
// here. At the end it takes nothing, so that a slow server cannot hold up the last pieces.
func (w *web) steer(ask bitfield.Bitfield) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.wanted = ask.Clone(); ask.Count() == ask.CountAmong(0, w.claimed) {
		return
	}
	for piece := range w.claimed.All() {
		ask.Clear(piece)
	}
	for chans.Offer(w.work, struct{}{}) {
	}
}

func (w *web) active() (seeds int) {
	if w == nil || w.download.store.Done() {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, seed := range w.seeds {
		seeds += min(1, seed.requests)
	}
	return seeds
}

func (w *web) run(ctx context.Context) {
	defer w.client.CloseIdleConnections()
	var workers sync.WaitGroup
	defer workers.Wait()
	for range webWorkers {
		workers.Go(func() {
			for ctx.Err() == nil {
				if seed, from, to := w.claim(); seed == nil {
					chans.Receive(ctx, w.work)
				} else if err := w.fetch(ctx, seed, from, to); ctx.Err() == nil {
					w.settle(seed, from, to, err)
				}
			}
		})
	}
}

func (w *web) claim() (seed *webSeed, from, to int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	d, now := w.download, time.Now()
	i := slices.IndexFunc(w.seeds, func(s *webSeed) bool { return s.wrong < maxWrongPieces && !now.Before(s.resumes) })
	if i < 0 {
		return nil, 0, 0
	}
	for piece := range w.wanted.Without(w.claimed) {
		if to > from && (piece > to || int64(to-from)*d.config.Torrent.PieceLength >= webRun) {
			break
		}
		if d.store.Has(piece) {
			continue
		}
		if to == from {
			from = piece
		}
		to = piece + 1
	}
	if to == from {
		return nil, 0, 0
	}
	for piece := from; piece < to; piece++ {
		w.claimed.Set(piece)
	}
	seed = w.seeds[i]
	seed.requests++
	w.seeds = append(slices.Delete(w.seeds, i, i+1), seed)
	return seed, from, to
}

func (w *web) settle(seed *webSeed, from, to int, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for piece := from; piece < to; piece++ {
		w.claimed.Clear(piece)
	}
	seed.requests--
	if now := time.Now(); err == nil {
		seed.pause = 0
	} else if now.After(seed.resumes) {
		if seed.pause == 0 {
			w.download.config.Log.Warn("a web seed fails", "host", seed.host, "error", err)
		}
		if errors.Is(err, storage.ErrHash) {
			seed.wrong++
		}
		seed.pause = min(max(firstRetry, 2*seed.pause), lastRetry)
		seed.resumes = now.Add(seed.pause)
	}
}

func (w *web) fetch(ctx context.Context, seed *webSeed, from, to int) error {
	d, t := w.download, w.download.config.Torrent
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(webSilence, func() { cancel(errors.New("it has gone silent")) })
	defer silence.Stop()
	r := &webReader{web: w, seed: seed, at: int64(from) * t.PieceLength, end: min(int64(to)*t.PieceLength, t.Span)}
	defer r.close()
	data := make([]byte, t.PieceSize(from))
	for piece := from; piece < to; piece++ {
		data = data[:t.PieceSize(piece)]
		for block := range slices.Chunk(data, webBlock) {
			if silence.Stop(); d.limits.Wait(ctx, swarm.Down, len(block)) != nil {
				return context.Cause(ctx)
			}
			silence.Reset(webSilence)
			if err := r.read(ctx, block); err != nil {
				return cmp.Or(context.Cause(ctx), err)
			}
			d.fromWeb.Add(int64(len(block)))
		}
		if sealed, err := d.store.Put(piece, data); sealed {
			d.decoded(piece, 1)
		} else if err != nil {
			if !errors.Is(err, storage.ErrHash) {
				chans.Offer(d.failed, err)
			}
			return err
		}
	}
	return nil
}

// webReader reads a range of the piece space, with one request for each file in it.
type webReader struct {
	*web
	seed    *webSeed
	at, end int64
	body    io.ReadCloser
}

func (r *webReader) read(ctx context.Context, p []byte) error {
	t := r.download.config.Torrent
	for len(p) > 0 {
		i := sort.Search(len(t.Files), func(i int) bool { return t.Files[i].Offset+t.Files[i].Size > r.at })
		n := int64(len(p))
		if i == len(t.Files) || t.Files[i].Offset > r.at { // padding
			if i < len(t.Files) {
				n = min(n, t.Files[i].Offset-r.at)
			}
			clear(p[:n])
		} else {
			f := t.Files[i]
			n = min(n, f.Offset+f.Size-r.at)
			if err := r.open(ctx, t.WebURL(r.seed.url, i), r.at-f.Offset, min(f.Size, r.end-f.Offset)); err != nil {
				return err
			}
			if _, err := io.ReadFull(r.body, p[:n]); err != nil {
				return err
			}
			if r.at+n == f.Offset+f.Size {
				r.close()
			}
		}
		p, r.at = p[n:], r.at+n
	}
	return nil
}

func (r *webReader) open(ctx context.Context, address string, from, to int64) error {
	if r.body != nil {
		return nil
	}
	response, err := get(ctx, r.client, address, http.Header{"Range": {fmt.Sprintf("bytes=%d-%d", from, to-1)}}) //nolint:bodyclose // close does
	if err != nil {
		return err
	}
	switch r.body = response.Body; {
	case response.StatusCode == http.StatusOK && from > 0:
		return errNoRanges
	case response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent:
		return statusError(response.StatusCode)
	}
	return nil
}

func (r *webReader) close() {
	if r.body != nil {
		r.body.Close()
		r.body = nil
	}
}
