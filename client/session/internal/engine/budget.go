package engine

const (
	// keptFiles is the most files that package storage keeps open, for all torrents together.
	keptFiles = 256
	// downloadDescriptors is what an unfinished download holds besides its connections to peers: its folder, its
	// lock, its stream of reports and a file that is being written.
	downloadDescriptors = 4
	// ampleDescriptors is a limit that lets every torrent keep connections to many trackers. It is just under
	// systemd's default.
	ampleDescriptors = 500_000
)

// budget shares out the process's file descriptors. After the kept files, three quarters of the limit go to
// downloads and peers. The last quarter is the reserve. Up to half of that is lent to announces and to seeds that
// are being opened, so the RPC and the state folder always find some.
type budget struct {
	limit int
	// downloads is the descriptors for unfinished downloads and for all connections to peers.
	downloads int
	// slack is how far new connections may exceed that before a download is stopped. Without it, downloads would
	// stop and start with every peer that comes and goes.
	slack int
	// announces and seedOpenings are how many of each may be under way at once.
	announces    int
	seedOpenings int
}

func newBudget(limit int) budget {
	return budget{
		limit:        limit,
		downloads:    limit - limit/4 - keptFiles,
		slack:        limit / 32,
		announces:    limit / 16,
		seedOpenings: limit / 16 / downloadDescriptors,
	}
}
