package swarm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"testing"

	"github.com/anacrolix/torrent/bencode"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func newNode(t *testing.T, c Config) *Node {
	c.Host = "127.0.0.1"
	n := must.Get(Listen(c))
	t.Cleanup(func() { n.Close() })
	return n
}

// pureV2 returns the same file as a torrent with no v1 part, whose piece layers are outside its info dictionary.
func pureV2(hybrid content) content {
	var info map[string]bencode.Bytes
	must.Do(bencode.Unmarshal(hybrid.InfoBytes, &info))
	delete(info, "pieces")
	delete(info, "length")
	layers := bencode.MustMarshal(hybrid.Layers())
	metainfo := fmt.Appendf(nil, "d4:info%s12:piece layers%se", bencode.MustMarshal(info), layers)
	return content{sample.Content{Torrent: must.Get(torrentfile.Parse(metainfo)), Data: hybrid.Data}}
}

func TestMetainfoIsFetchedFromAPeer(t *testing.T) {
	hybrid := content{sample.New(t, 3*blockLen, torrentfile.Options{PieceLength: blockLen, Hybrid: true})}
	for name, c := range map[string]content{"v1": newContent(t, pieceLen, false), "pure v2": pureV2(hybrid)} {
		seed := address(c.seed(t))
		ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
		defer cancel()
		quest := Quest{Hash: c.InfoHash, Peers: func() []netip.AddrPort { return []netip.AddrPort{seed} }}
		got, met, err := newNode(t, Config{}).FetchInfo(ctx, quest)
		check(t, err)
		if !bytes.Equal(got.InfoBytes, c.InfoBytes) || len(got.MissingLayers()) > 0 || len(met) != 1 || met[0] != seed {
			t.Errorf("%s: got %+v from %v", name, got, met)
		}
	}
}

func TestAPeerThatGivesWrongMetainfoIsBanned(t *testing.T) {
	fetch := &infoFetch{hash: torrentfile.Hash{1}, turns: make(chan struct{}, 1), result: make(chan error, 1)}
	placeholder := &torrentfile.Torrent{InfoHash: fetch.hash, PieceLength: 1}
	s, err := newNode(t, Config{}).join(placeholder, nil, Events{}, fetch)
	check(t, err)
	p := dialRaw(t, s, false)
	p.send(pp.Message{Type: pp.Extended, ExtendedPayload: []byte("d1:md11:ut_metadatai3eee")})
	p.await(pp.Extended) // its handshake
	p.await(pp.Extended) // its request
	wrong := []byte("d8:msg_typei1e5:piecei0e10:total_sizei2eede")
	p.send(pp.Message{Type: pp.Extended, ExtendedID: firstExtension, ExtendedPayload: wrong})
	if _, err := io.Copy(io.Discard, p.in.R); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection is kept")
	}
	if s.admit(&conn{peerID: [20]byte([]byte("-XX0000-abcdefghijkl"))}) || len(fetch.result) > 0 {
		t.Error("the peer is let in again, or its dictionary is believed")
	}
}

func TestAHashOfZerosIsRefused(t *testing.T) {
	if _, _, err := newNode(t, Config{}).FetchInfo(t.Context(), Quest{}); err == nil {
		t.Error("it is accepted")
	}
}
