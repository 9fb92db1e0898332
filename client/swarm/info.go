package swarm

import (
	"bytes"
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/merkle"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	infoRetry = 2 * time.Second
	infoBlock = 16 << 10
	// So many peers are asked at once, each for all of it, so that a liar is known.
	// Each has so many blocks to send, and so long for the next.
	infoSources = 3
	infoWindow  = 16
	infoSilence = 15 * time.Second
)

var (
	errUnhelpful = errors.New("the peer does not give it")
	errLied      = errors.New("what the peer gave does not match its hash")
)

// Quest is a search for a torrent's metainfo.
type Quest struct {
	Hash    torrentfile.Hash
	Known   *torrentfile.Torrent    // if only piece layers are missing; it is completed
	Private bool                    // ask neither the DHT nor peers for more peers
	Peers   func() []netip.AddrPort // is asked every so often
	More    <-chan struct{}         // and when this says so
}

// FetchInfo asks peers for a torrent's info dictionary (BEP 9), and for a pure v2 torrent's
// piece layers (BEP 52), until they give them or ctx ends. It also returns the peers that it met.
// The library would believe a wrong dictionary, so it only makes the connections.
func (n *Node) FetchInfo(ctx context.Context, q Quest) (*torrentfile.Torrent, []netip.AddrPort, error) {
	f := &infoFetch{hash: q.Hash, found: q.Known, turns: make(chan struct{}, infoSources), result: make(chan error, 1)}
	s, err := n.join(&torrentfile.Torrent{InfoHash: q.Hash, Name: q.Hash.String(), PieceLength: 1, Private: q.Private}, nil, Events{}, f)
	if err != nil {
		return nil, nil, err
	}
	defer s.Leave()
	for retry := time.Tick(infoRetry); ; {
		s.AddPeers(q.Peers())
		select {
		case err := <-f.result:
			var met []netip.AddrPort
			for _, p := range s.PeerList() {
				if !p.Incoming {
					met = append(met, p.Addr)
				}
			}
			return f.found, met, err
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		case <-retry:
		case <-q.More:
		}
	}
}

// infoFetch is the extension of a swarm that has no metainfo yet.
type infoFetch struct {
	hash   torrentfile.Hash
	turns  chan struct{}
	result chan error

	mu    sync.Mutex
	found *torrentfile.Torrent
	ended bool // found is the caller's
}

func (*infoFetch) Name() string { return string(pp.ExtensionNameMetadata) }

func (f *infoFetch) Open(l *Link) Session {
	return &infoSession{infoFetch: f, link: l, blocks: make(chan infoMessage, infoWindow)}
}

type infoMessage struct {
	Type  pp.ExtendedMetadataRequestMsgType `bencode:"msg_type"`
	Piece int                               `bencode:"piece"`
	Total int                               `bencode:"total_size,omitempty"`
	data  []byte
}

type infoSession struct {
	*infoFetch
	link   *Link
	blocks chan infoMessage
}

func (s *infoSession) Receive(message []byte) error {
	var m infoMessage
	decoder := bencode.NewDecoder(bytes.NewReader(message))
	decoder.MaxStrLen = int64(len(message))
	if err := decoder.Decode(&m); err != nil {
		return err
	}
	switch m.Type { // BEP 9 has any other ignored
	case pp.RequestMetadataExtensionMsgType:
		return s.link.Send(bencode.MustMarshal(infoMessage{Type: pp.RejectMetadataExtensionMsgType, Piece: m.Piece}))
	case pp.DataMetadataExtensionMsgType, pp.RejectMetadataExtensionMsgType:
		m.data = bytes.Clone(message[decoder.Offset:])
		chans.Offer(s.blocks, m)
	}
	return nil
}

func (s *infoSession) Run() {
	select {
	case s.turns <- struct{}{}:
	case <-s.link.Closed():
		return
	}
	err := s.fetch()
	<-s.turns
	if errors.Is(err, errLied) {
		s.link.Ban()
	} else if err != nil { // it may have more to give when it is met again
		time.AfterFunc(infoRetry, func() { s.link.conn.Close() })
	}
}

func (s *infoSession) fetch() error {
	if _, known := s.missing(); !known {
		info, err := s.fetchDictionary()
		if err != nil {
			return err
		}
		if v2 := sha256.Sum256(info); sha1.Sum(info) != s.hash && torrentfile.Hash(v2[:]) != s.hash {
			return errLied
		}
		t, err := torrentfile.ParseInfo(info)
		if err != nil {
			chans.Offer(s.result, fmt.Errorf("the torrent that peers describe is unusable: %w", err))
			return nil
		}
		s.mu.Lock()
		if s.found == nil {
			s.found = t
		}
		s.mu.Unlock()
	}
	for trees, _ := s.missing(); len(trees) > 0; trees = trees[1:] {
		if err := s.fetchLayer(trees[0]); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	chans.Offer(s.result, nil)
	return nil
}

// missing returns the trees that still lack their layers, if the dictionary is known.
func (f *infoFetch) missing() ([]torrentfile.Tree, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.found == nil || f.ended {
		return nil, f.ended
	}
	return f.found.MissingLayers(), true
}

func (s *infoSession) fetchDictionary() ([]byte, error) {
	var info []byte
	for asked, got, blocks := 0, 0, 1; got < blocks; got++ {
		for ; asked < min(blocks, got+infoWindow); asked++ {
			if err := s.link.Send(bencode.MustMarshal(infoMessage{Piece: asked})); err != nil {
				return nil, err
			}
		}
		m := next(s.link, s.blocks)
		if m.Type != pp.DataMetadataExtensionMsgType || m.Piece != got || m.Total > torrentfile.MaxMetainfoSize || len(m.data) > infoBlock {
			return nil, errUnhelpful
		}
		info = append(info, m.data...)
		blocks = (m.Total + infoBlock - 1) / infoBlock
	}
	return info, nil
}

func (s *infoSession) fetchLayer(tree torrentfile.Tree) error {
	r := hashRequest{Root: tree.Root, BaseLayer: int32(s.found.PieceLayer()), Length: int32(min(maxHashes, merkle.RoundUpToPowerOfTwo(uint(tree.Pieces))))}
	var layer []byte
	for size := int(r.Length) * sha256.Size; int(r.Index) < tree.Pieces; r.Index += r.Length {
		if err := s.link.conn.send(r.message(pp.HashRequest, nil)); err != nil {
			return err
		}
		hashes := next(s.link, s.link.conn.hashes)
		if len(hashes) < size {
			return errUnhelpful
		}
		layer = append(layer, hashes[:size]...)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ended && !s.found.AddLayer(tree, string(layer[:tree.Pieces*sha256.Size])) {
		return errLied
	}
	return nil
}

func next[T any](l *Link, from <-chan T) (v T) {
	select {
	case v = <-from:
	case <-l.Closed():
	case <-time.After(infoSilence):
	}
	return v
}
