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
	// infoSources peers are asked at once. Each is asked for all the metainfo, so that a wrong hash shows who lied.
	infoSources = 3
	// infoWindow is how many blocks one peer may be asked for at a time.
	infoWindow = 16
	// infoSilence is how long a peer has for its next answer.
	infoSilence = 15 * time.Second
)

var (
	errNotGiven  = errors.New("the peer does not give it")
	errWrongHash = errors.New("what the peer gave does not match its hash")
)

// Quest tells FetchInfo which torrent's metainfo to fetch, and from whom.
type Quest struct {
	Hash    torrentfile.Hash
	Known   *torrentfile.Torrent    // set if only piece layers are missing; FetchInfo adds them to it
	Private bool                    // ask neither the DHT nor peers for more peers
	Peers   func() []netip.AddrPort // returns the peers to dial; it is called every 2 s
	More    <-chan struct{}         // has Peers called at once; may be nil
}

// FetchInfo asks peers for a torrent's info dictionary (BEP 9), and for a pure v2 torrent's
// piece layers (BEP 52), until they give them or ctx ends. It also returns the peers that it met.
// The library would believe a wrong dictionary, so it only makes the connections.
func (n *Node) FetchInfo(ctx context.Context, q Quest) (*torrentfile.Torrent, []netip.AddrPort, error) {
	if q.Hash == (torrentfile.Hash{}) { // the library would panic
		return nil, nil, errors.New("an info hash cannot be all zeros")
	}
	f := &infoFetch{hash: q.Hash, found: q.Known, turns: make(chan struct{}, infoSources), result: make(chan error, 1)}
	placeholder := &torrentfile.Torrent{InfoHash: q.Hash, Name: q.Hash.String(), PieceLength: 1, Private: q.Private}
	s, err := n.join(placeholder, nil, Events{}, f)
	if err != nil {
		return nil, nil, err
	}
	defer s.Leave()

	retry := time.Tick(infoRetry)
	for {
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
	turns  chan struct{} // holds a value for each peer that is being asked
	result chan error

	mu    sync.Mutex
	found *torrentfile.Torrent
	ended bool // found has been handed to the caller, and must not be changed
}

func (*infoFetch) Name() string { return string(pp.ExtensionNameMetadata) }

func (f *infoFetch) Open(l *Link) Session {
	return &infoSession{infoFetch: f, link: l, blocks: make(chan infoMessage, infoWindow)}
}

// infoMessage is a message of BEP 9.
type infoMessage struct {
	Type  pp.ExtendedMetadataRequestMsgType `bencode:"msg_type"`
	Piece int                               `bencode:"piece"`
	Total int                               `bencode:"total_size,omitempty"`
	data  []byte
}

// infoSession fetches the metainfo from one peer.
type infoSession struct {
	*infoFetch
	link   *Link
	blocks chan infoMessage
}

func (s *infoSession) Receive(message []byte) error {
	var m infoMessage
	decoder := newDecoder(message)
	if err := decoder.Decode(&m); err != nil {
		return err
	}
	switch m.Type { // BEP 9 says to ignore any other type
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
	if errors.Is(err, errWrongHash) {
		s.link.Ban()
	} else if err != nil { // it may have more to give when it is met again
		time.AfterFunc(infoRetry, func() { s.link.conn.Close() })
	}
}

// fetch asks the peer for whatever is still missing, and gives the result if that completes the metainfo.
func (s *infoSession) fetch() error {
	if _, known := s.missing(); !known {
		info, err := s.fetchDictionary()
		if err != nil {
			return err
		}
		v2 := sha256.Sum256(info)
		if sha1.Sum(info) != s.hash && torrentfile.Hash(v2[:]) != s.hash {
			return errWrongHash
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

	trees, _ := s.missing()
	for _, tree := range trees {
		if err := s.fetchLayer(tree); err != nil {
			return err
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	chans.Offer(s.result, nil)
	return nil
}

// missing returns the files' hash trees that still lack their piece layers, and whether the dictionary is known.
func (f *infoFetch) missing() (trees []torrentfile.Tree, known bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.found == nil || f.ended {
		return nil, f.ended
	}
	return f.found.MissingLayers(), true
}

// fetchDictionary fetches the info dictionary, block by block and in order.
func (s *infoSession) fetchDictionary() ([]byte, error) {
	var info []byte
	asked := 0
	blocks := 1 // until the first block tells the total
	for got := 0; got < blocks; got++ {
		for asked < min(blocks, got+infoWindow) {
			if err := s.link.Send(bencode.MustMarshal(infoMessage{Piece: asked})); err != nil {
				return nil, err
			}
			asked++
		}
		m := receive(s.link, s.blocks)
		expected := m.Type == pp.DataMetadataExtensionMsgType && m.Piece == got
		if !expected || m.Total > torrentfile.MaxMetainfoSize || len(m.data) > infoBlock {
			return nil, errNotGiven
		}
		info = append(info, m.data...)
		blocks = (m.Total + infoBlock - 1) / infoBlock
	}
	return info, nil
}

// fetchLayer fetches the hashes of one file's pieces.
func (s *infoSession) fetchLayer(tree torrentfile.Tree) error {
	perRequest := int(min(maxHashes, merkle.RoundUpToPowerOfTwo(uint(tree.Pieces))))
	size := perRequest * sha256.Size
	r := hashRequest{Root: tree.Root, BaseLayer: int32(s.found.PieceLayer()), Length: int32(perRequest)}
	var layer []byte
	for index := 0; index < tree.Pieces; index += perRequest {
		r.Index = int32(index)
		if err := s.link.conn.send(r.message(pp.HashRequest, nil)); err != nil {
			return err
		}
		hashes := receive(s.link, s.link.conn.hashes)
		if len(hashes) < size {
			return errNotGiven
		}
		layer = append(layer, hashes[:size]...)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return nil
	}
	if !s.found.AddLayer(tree, string(layer[:tree.Pieces*sha256.Size])) {
		return errWrongHash
	}
	return nil
}

// receive waits for the peer's next answer. It returns the zero value if the peer hangs up or stays silent.
func receive[T any](l *Link, from <-chan T) (v T) {
	select {
	case v = <-from:
	case <-l.Closed():
	case <-time.After(infoSilence):
	}
	return v
}
