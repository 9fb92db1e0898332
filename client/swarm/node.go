// Package swarm exchanges pieces with BitTorrent peers. It is the only package
// that drives anacrolix/torrent's Client.
//
// "The library" in this package is anacrolix/torrent. It picks peers and requests blocks. It reaches the network only
// through this package's conn, which serves blocks itself, and the disk only through storage.go.
//
// Start with Node, which is a port, and Swarm, which is one torrent on it. Then read conn.go, inbound.go and
// outbound.go for what happens to each message.
package swarm

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/anacrolix/dht/v2"
	"github.com/anacrolix/torrent"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Config says where and how a Node meets peers. The zero value works.
type Config struct {
	Host        string   // address to bind; empty for all
	Port        int      // TCP and UDP; zero for any
	DHT         bool     // look for peers of public torrents in the DHT
	DHTNodes    []string // HOST:PORTs to start from, in place of the public routers
	DHTFile     string   // that keeps nodes between runs; may be empty
	Encryption  Encryption
	MaxPeers    int          // connections for each torrent; zero for 50
	UploadLimit units.Rate   // of payload to all peers together; zero for none
	Log         *slog.Logger // may be nil
}

// Node is one peer ID on one port. It is safe for concurrent use.
type Node struct {
	client     *torrent.Client
	sockets    *sockets
	log        *slog.Logger
	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	closing    sync.Once
	config     Config
	key        string
	limits     Limits
	encryption atomic.Int32 // an Encryption
	nodesSaved atomic.Int64 // when the DHT's nodes were last written to their file, in Unix seconds
	workers    sync.WaitGroup

	// Callbacks take mu under the library's lock, so nothing that takes the
	// library's lock may be called with mu held.
	mu                 sync.Mutex
	swarms             map[torrentfile.Hash]*Swarm // by each of their hashes
	encryptionFallback map[string]bool             // addresses that hung up, and are to be dialled the other way
	dht                *dht.Server                 // nil until a public torrent needs it
}

// Listen opens the port. Nothing is sent until a torrent is joined.
func Listen(c Config) (*Node, error) {
	socks, err := openSockets(c.Host, c.Port)
	if err != nil {
		return nil, err
	}
	n := &Node{
		sockets:            socks,
		log:                cmp.Or(c.Log, slog.New(slog.DiscardHandler)),
		config:             c,
		key:                rand.Text(),
		encryptionFallback: map[string]bool{},
		swarms:             make(map[torrentfile.Hash]*Swarm),
	}
	n.limits.Set(Up, c.UploadLimit)
	n.SetEncryption(c.Encryption)
	settings := librarySettings(c.MaxPeers)
	adaptDepth(&settings.Callbacks)
	n.guardPrivate(&settings.Callbacks)
	n.client, err = torrent.NewClient(settings)
	if err != nil {
		closeErr := socks.close()
		return nil, errors.Join(fmt.Errorf("start the BitTorrent client: %w", err), closeErr)
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.client.AddListener(listener{socks.tcp, n})
	n.client.AddListener(listener{socks.utp, n})
	n.client.AddDialer(dialer{n})
	return n, nil
}

// Port returns the port that peers reach, over both TCP and uTP.
func (n *Node) Port() int { return n.sockets.port() }

// PeerID returns the ID that peers see, which announces must repeat.
func (n *Node) PeerID() [20]byte { return n.client.PeerID() }

// Key returns the secret that proves to trackers that the peer ID is ours.
func (n *Node) Key() string { return n.key }

// Close leaves every swarm and frees the port. The stores stay open.
func (n *Node) Close() (err error) {
	n.closing.Do(func() {
		n.mu.Lock()
		n.cancel()
		server := n.dht
		n.mu.Unlock()
		// The client goes first: until it is closed, it retries a failed Accept.
		errs := n.client.Close()
		if server != nil {
			n.saveNodes(server)
			server.Close()
		}
		errs = append(errs, n.sockets.close())
		err = errors.Join(errs...)
		n.workers.Wait()
	})
	return err
}

// spawn runs work on a goroutine that Close waits for. It must end when the node's context does.
func (n *Node) spawn(work func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() == nil {
		n.workers.Go(work)
	}
}

// swarm returns the joined swarm with an info hash, or nil.
func (n *Node) swarm(h torrentfile.Hash) *Swarm {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.swarms[h]
}
