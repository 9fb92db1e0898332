// Package session runs many downloads on one port and one dish, and can keep them over restarts. It is the simplest
// way for a program to download with SatTorrent: [Open] a session, [Session.Add] a torrent, and [Session.Wait] for it.
// A finished torrent is seeded until it is paused or removed.
//
// The work is done in internal/engine, and internal/rpc serves remotes.
package session

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"sync"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/client/session/internal/rpc"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/torrent"
)

// Test for these with [errors.Is].
var (
	// ErrNotFound reports that the session has no torrent with a hash.
	ErrNotFound = engine.ErrNotFound
	// ErrClosed reports that the session is closed, or that the context given to Open has ended.
	ErrClosed = engine.ErrClosed
	// ErrStateInUse reports that another session, in this process or another, has the same state folder.
	ErrStateInUse = engine.ErrStateInUse
)

// Session is a set of torrents, up to 10,000. It is safe for concurrent use.
type Session struct {
	options Options
	engine  *engine.Engine
	close   func() error
}

// Open listens for peers, and starts the torrents that the state folder holds. All work stops when ctx ends.
// The caller must call Close either way.
func Open(ctx context.Context, o Options) (*Session, error) {
	config, err := o.engineConfig()
	if err != nil {
		return nil, err
	}
	node, err := swarm.Listen(o.nodeConfig())
	if err != nil {
		return nil, err
	}
	config.Site.Node = node
	e, err := engine.Open(ctx, config)
	if err != nil {
		node.Close()
		return nil, err
	}

	closeAll := func() error {
		defer node.Close() // its error is only about sockets, and loses nothing
		return e.Close()
	}
	return &Session{options: o, engine: e, close: sync.OnceValue(closeAll)}, nil
}

// Close stops every torrent, saves the state and frees the port. It may be called more than once.
func (s *Session) Close() error { return s.close() }

// Port returns the port on which peers reach the session, over TCP and UDP.
func (s *Session) Port() int { return s.engine.Site().Node.Port() }

// Add starts to download a torrent, and returns the hash by which the other methods know it. The source is the path
// or URL of a .torrent file, a magnet link or a bare info hash. The context bounds only the reading of the source.
//
// Data that is in the folder already is checked and kept. A torrent that the session has already is not added twice.
func (s *Session) Add(ctx context.Context, source string) (torrent.Hash, error) {
	read, err := s.engine.Site().Read(ctx, source, nil)
	if err != nil {
		return torrent.Hash{}, err
	}
	return s.add(read)
}

// AddTorrent is Add for a torrent that is in memory. The caller must not change it afterwards.
func (s *Session) AddTorrent(t *torrent.Torrent) (torrent.Hash, error) {
	if t == nil {
		return torrent.Hash{}, errors.New("the torrent is nil")
	}
	return s.add(client.Source{Torrent: t})
}

func (s *Session) add(source client.Source) (torrent.Hash, error) {
	status, _, err := s.engine.Add(source, nil)
	if err != nil {
		return torrent.Hash{}, err
	}
	return statusOf(status).InfoHash, nil
}

// Wait waits until a torrent is complete, and [Options.OnComplete] has returned for it. It goes on waiting while the
// torrent is paused, has no peers or lacks its disk.
//
// If the download fails, as on a full disk, Wait returns that error. The session tries again after 30 s, or at
// Resume, and until then Wait returns the same error at once.
func (s *Session) Wait(ctx context.Context, hash torrent.Hash) (Status, error) {
	id, err := s.engine.ID(hash)
	if err != nil {
		return Status{}, err
	}
	status, err := s.engine.Wait(ctx, id)
	if err != nil {
		return Status{}, err
	}
	return statusOf(status), nil
}

// List returns every torrent, in the order in which they were added unless a remote has changed that.
func (s *Session) List() []Status {
	var all []Status
	for _, status := range s.engine.List() {
		all = append(all, statusOf(status))
	}
	return all
}

// Pause stops a torrent from downloading and seeding until Resume, even over a restart.
func (s *Session) Pause(hash torrent.Hash) error { return s.setPaused(hash, true) }

// Resume starts a torrent that is paused, or that waits to be tried again.
func (s *Session) Resume(hash torrent.Hash) error { return s.setPaused(hash, false) }

func (s *Session) setPaused(hash torrent.Hash, paused bool) error {
	id, err := s.engine.ID(hash)
	if err != nil {
		return err
	}
	return s.engine.Set(id, func(r *engine.Record, _ int) error {
		r.Paused = paused
		return nil
	})
}

// Remove stops a torrent and forgets it. With deleteFiles it also deletes its files, except any that another
// torrent is using.
func (s *Session) Remove(hash torrent.Hash, deleteFiles bool) error {
	id, err := s.engine.ID(hash)
	if err != nil {
		return err
	}
	return s.engine.Remove(id, deleteFiles)
}

// AddPeers adds to [Options.Peers]. Unfinished downloads start again to meet them, and keep their pieces.
func (s *Session) AddPeers(peers []netip.AddrPort) { s.engine.AddPeers(peers) }

// RPCPath is where [Session.Handler] serves the RPC.
const RPCPath = rpc.Path

// HandlerOptions say what a remote must give, and what it may do.
type HandlerOptions struct {
	// User and Password are asked of every request. If User is empty, any name will do.
	//
	// Without a Password the handler must be served on loopback alone, because a remote can have the session fetch
	// any URL and write to any folder. It then refuses requests that show signs of a proxy.
	User     string
	Password string
	// Stop is called when a remote asks the program to end. If it is nil, that request is refused.
	Stop func()
	// Explain rewrites an error before a remote sees it, so that the program can add its own advice. It may be nil.
	Explain func(error) error
}

// Handler returns a handler that serves Transmission's RPC at [RPCPath], and Prometheus's metrics at /metrics.
func (s *Session) Handler(o HandlerOptions) http.Handler {
	return rpc.New(rpc.Config{
		Engine:   s.engine,
		User:     o.User,
		Password: o.Password,
		Stop:     o.Stop,
		Explain:  o.Explain,
		State:    s.options.State,
		DHT:      s.options.DHT,
	})
}
