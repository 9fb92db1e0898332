package swarm

import (
	"log/slog"
	"time"

	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"
	"golang.org/x/time/rate"

	"github.com/sattorrent/sattorrent/internal/version"
)

const defaultMaxPeers = 50

// librarySettings leaves the library no socket, file or log of its own, and avoids the defaults that can stall it.
func librarySettings(maxPeers int) *torrent.ClientConfig {
	c := torrent.NewDefaultClientConfig()
	c.Bep20 = "-sT0100-" // ST is SymTorrent's
	c.ExtendedHandshakeClientVersion = "SatTorrent " + version.Release
	c.Logger = silentLogger()
	c.Slogger = slog.New(slog.DiscardHandler)
	// Without a default, the library makes a database in the working directory.
	c.DefaultStorage = noStorage{}

	c.DisableTCP = true
	c.DisableUTP = true
	c.NoDHT = true
	c.PeriodicallyAnnounceTorrentsToDht = false
	c.NoDefaultPortForwarding = true
	c.DisableWebtorrent = true
	c.DisableTrackers = true
	c.DisableWebseeds = true

	// conn has to see plain text, so it does the decrypting.
	c.HeaderObfuscationPolicy = torrent.HeaderObfuscationPolicy{RequirePreferred: true}
	// No Fast extension: a cancel answered by Reject can stall a download.
	c.Extensions = pp.NewPeerExtensionBytes(pp.ExtensionBitLtep)

	c.EstablishedConnsPerTorrent = defaultMaxPeers
	if maxPeers > 0 {
		c.EstablishedConnsPerTorrent = maxPeers
	}
	c.Seed = true
	// A client that waits for the sky wants nothing and has nothing yet.
	c.AlwaysWantConns = true
	c.DropDuplicatePeerIds = true
	// This is three times the library's rate of dials, but without a burst, which a whole crowd would make at once.
	c.DialRateLimiter = rate.NewLimiter(30, 3)
	// Four seconds are too few for an encrypted handshake over a satellite.
	c.HandshakesTimeout = 15 * time.Second

	// Each of these limits can freeze a transfer, and the default limiter is
	// shared by the whole process.
	c.MaxUnverifiedBytes = 0
	c.MaxAllocPeerRequestDataPerConn = 1 << 30
	c.UploadRateLimiter = rate.NewLimiter(rate.Inf, 0)
	// The library's writer can miss a wake-up, and then sleeps until its next
	// keep-alive. conn keeps these off the wire.
	c.KeepAliveTimeout = 250 * time.Millisecond
	return c
}
