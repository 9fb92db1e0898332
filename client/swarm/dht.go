package swarm

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/anacrolix/dht/v2"
	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
)

const (
	// A lookup is cut off after dhtLookup. The next comes soon while an
	// unfinished swarm has no peers, and then ever later.
	dhtLookup     = 2 * time.Minute
	dhtFirstRetry = 2 * time.Second
	dhtLastRetry  = time.Minute
	dhtInterval   = 10 * time.Minute
	// maxNodes bounds the nodes that are kept between runs, and maxNamed those that are used from a torrent's list.
	maxNodes = 200
	maxNamed = 20
)

// dhtServer starts the DHT on first use, so that a node with only private
// torrents never touches it.
func (n *Node) dhtServer() (*dht.Server, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.ctx.Err(); err != nil {
		return nil, err
	}
	if n.dht == nil {
		c := dht.NewDefaultServerConfig()
		c.Conn = sharedSocket{n.sockets.utp}
		c.Logger = silentLogger()
		c.PeerStore = newPeerStore()
		c.StartingNodes = n.startingNodes
		server, err := dht.NewServer(c)
		if err != nil {
			return nil, err
		}
		n.dht = server
		go server.TableMaintainer()
	}
	return n.dht, nil
}

// startingNodes returns the nodes that the last run saved, and the user's nodes or else the public routers.
func (n *Node) startingNodes() (nodes []dht.Addr, _ error) {
	kept, _ := os.ReadFile(n.config.DHTFile) // there may be none
	for line := range strings.Lines(string(kept)) {
		if addr, err := netip.ParseAddrPort(strings.TrimSpace(line)); err == nil && len(nodes) < maxNodes {
			nodes = append(nodes, dht.NewAddr(net.UDPAddrFromAddrPort(addr)))
		}
	}
	routers := n.config.DHTNodes
	if len(routers) == 0 {
		routers = dht.DefaultGlobalBootstrapHostPorts
	}
	for _, addr := range Resolve(n.ctx, routers) {
		nodes = append(nodes, dht.NewAddr(net.UDPAddrFromAddrPort(addr)))
	}
	return nodes, nil
}

// saveNodes writes the known nodes to their file. If there are none, it keeps the older list.
func (n *Node) saveNodes(server *dht.Server) {
	var list []byte
	nodes := server.Nodes()
	for _, node := range nodes[:min(len(nodes), maxNodes)] {
		list = append(list, node.Addr.String()+"\n"...)
	}
	if n.config.DHTFile != "" && len(list) > 0 {
		if err := atomicfile.Write(n.config.DHTFile, list, 0o600); err != nil {
			n.log.Debug("cannot keep the DHT's nodes", "error", err)
		}
	}
}

// Resolve looks up names of the form HOST:PORT. It skips those that are malformed, or not found within 5 s in all.
func Resolve(ctx context.Context, names []string) []netip.AddrPort {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	var all []netip.AddrPort
	for _, name := range names {
		host, service, _ := net.SplitHostPort(strings.TrimSpace(name))
		port, err := net.DefaultResolver.LookupPort(ctx, "tcp", service)
		if err != nil || port == 0 || host == "" {
			continue
		}
		addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		for _, addr := range addrs {
			all = append(all, netip.AddrPortFrom(addr.Unmap(), uint16(port)))
		}
	}
	return slices.Compact(all)
}

// sharedSocket keeps the DHT from closing the socket that it shares with uTP.
type sharedSocket struct{ net.PacketConn }

func (sharedSocket) Close() error { return nil }

func (s *Swarm) usesDHT() bool { return s.node.config.DHT && !s.meta.Private }

// handlePort pings the DHT node that a peer names, once. So a host that reaches no router still joins the DHT (BEP 5).
func (c *conn) handlePort(body []byte) {
	if c.pinged || len(body) != 2 || !c.swarm.usesDHT() {
		return
	}
	c.pinged = true
	node := netip.AddrPortFrom(c.addr().Addr(), binary.BigEndian.Uint16(body))
	if server, err := c.node.dhtServer(); err == nil && node.Port() != 0 {
		c.node.ping(server, node)
	}
}

// portMessage returns the message that tells a peer the port of our DHT node.
func (n *Node) portMessage() []byte {
	return binary.BigEndian.AppendUint16([]byte{0, 0, 0, 3, byte(pp.Port)}, uint16(n.Port()))
}

// ping puts a node in the table, if it answers.
func (n *Node) ping(server *dht.Server, node netip.AddrPort) {
	n.spawn(func() { server.Query(n.ctx, dht.NewAddr(net.UDPAddrFromAddrPort(node)), "ping", dht.QueryInput{}) })
}

// announceToDHT finds peers, and lets them find us, until the swarm is left.
func (s *Swarm) announceToDHT() {
	server, err := s.node.dhtServer()
	if err != nil {
		s.node.log.Debug("cannot start the DHT", "error", err)
		return
	}
	for _, addr := range Resolve(s.ctx, s.meta.Nodes[:min(len(s.meta.Nodes), maxNamed)]) {
		s.node.ping(server, addr)
	}
	retry := dhtFirstRetry
	for {
		if err := s.lookUp(server); err != nil {
			s.node.log.Debug("DHT announce failed", "torrent", s.meta.Name, "err", err)
		}
		wait := dhtInterval
		unfinished := s.store == nil || !s.store.Done()
		if server.NumNodes() == 0 || (unfinished && s.Peers() == 0) {
			wait = retry
		}
		retry = min(2*retry, dhtLastRetry)
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// lookUp announces the torrent to the DHT once. Now and then it also saves the nodes.
func (s *Swarm) lookUp(server *dht.Server) error {
	done, stop, err := s.torrent.AnnounceToDht(torrent.AnacrolixDhtServerWrapper{Server: server})
	if err != nil {
		return err
	}
	defer stop()
	ctx, cancel := context.WithTimeout(s.ctx, dhtLookup)
	defer cancel()
	select {
	case <-done:
	case <-ctx.Done():
	}
	if now := time.Now(); now.Unix()-s.node.nodesSaved.Load() > int64(dhtInterval.Seconds()) {
		s.node.nodesSaved.Store(now.Unix())
		s.node.saveNodes(server)
	}
	return nil
}
