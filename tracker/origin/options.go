package origin

import (
	"context"
	"log/slog"
	"net"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
)

// Options describe an origin. The zero value is a tracker on a free port of 127.0.0.1 that publishes nothing,
// broadcasts nothing, has no API and leaves nothing on disk.
type Options struct {
	// State is the folder for the keys, the publications and the data that is fetched.
	// If it is empty, a temporary folder is used, which Close removes.
	State string
	// Seed holds the published data. If it is nil, the origin only tracks, and Publish fails with ErrNoSeed.
	Seed Seed
	// Beams are the broadcast channels. With none, all data goes by BitTorrent.
	Beams []Beam
	// Network says where sites reach the tracker.
	Network Network
	// API, if set, serves the operator's API, the dashboard and the metrics on the tracker's port.
	API *API
	// Tracker says who may announce, and how much. With no Store, a database in State is used. Its zero Limits are
	// no limits, so give tracker.DefaultLimits to a tracker that strangers can reach. Its Beams are ignored.
	Tracker tracker.Config
	// WatchAllowed, if set, runs as long as the origin does, and gives it each new Tracker.Allowed. See access.Watch.
	WatchAllowed func(ctx context.Context, set func(access.List))
	// OpenBeam publishes torrents because sites want them. The zero value is off.
	OpenBeam OpenBeam
	// Log may be nil. It also stands in for the loggers of Tracker and Network.HTTP.
	Log *slog.Logger
}

// Beam is one broadcast channel. It needs exactly one of Interface, Sender and Station.
type Beam struct {
	// Name tells it from the other beams. If it is empty, it is "main".
	Name string
	// Group is where sites listen. The zero value is 239.192.77.1:7777.
	Group multicast.Group

	// Interface names the network interface to send on. The packets cross no router.
	Interface string
	// Sender is any other way to send: the result of multicast.Dial, say, or a multicast.Memory.
	Sender multicast.Sender
	// Station leaves the sending to an uplink on another host, which connects through the API.
	Station bool

	// Rate is the most that the beam may carry. If it is zero, the Policy says.
	Rate units.Rate
	// MTU is that of the path to the sites. Zero is 1500. The Interface's own MTU lowers it.
	MTU int
	// Footprint lists the places under the beam. With none, it serves every place that no other beam names.
	Footprint []string
	// Policy says what goes on the air. Nil is tracker.DefaultPolicy, at whatever rate the sites can take.
	Policy *tracker.Policy
}

// Network says where sites reach the tracker and its seed.
type Network struct {
	// Listener takes HTTP connections over TCP. If it is nil, a free port of 127.0.0.1 is used.
	Listener net.Listener
	// UDP are the sockets for announces over UDP, which is not served without them. See udpapi.Listen.
	UDP []*udpapi.Socket
	// HTTP sets TLS and the limits on connections. The zero value has neither.
	HTTP httpapi.Server
	// Proxies are believed when they say whose request they pass on.
	Proxies access.Proxies

	// AnnounceURL returns the URL to write into torrents. It is asked each time, since a host may get its address
	// late. If it is nil, the URL has the Listener's address, or the host's name if that listens on all addresses.
	AnnounceURL func() string
	// SeedAddr returns the address at which peers reach the seed, and is asked twice a second. If it is nil or
	// returns none, each peer is given the address at which it reached the tracker. A shared store needs it.
	SeedAddr func() netip.Addr
}

// API says who may operate the tracker over HTTP, and on which files.
type API struct {
	// Tokens admit the operator and the stations. With none, only callers on this host are answered.
	Tokens adminapi.Tokens
	// Folders are those that callers may publish from. With none, they can only have a .torrent fetched.
	Folders []string
	// Proxied says that a proxy is in front, even if Network.Proxies does not list it, so that a request from this
	// host may be anyone's.
	Proxied bool
}

// OpenBeam fetches and broadcasts any torrent that enough dishes want.
type OpenBeam struct {
	// Quota is the disk space that such torrents may take together. Zero turns the open beam off.
	Quota units.Size
	// Dishes is how many dishes must want a torrent. Zero is 2.
	Dishes int
}
