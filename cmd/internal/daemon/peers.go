package daemon

import "net/netip"

// AddPeers adds to the peers that every torrent is given. Unfinished downloads start again, and so meet them.
func (d *Daemon) AddPeers(peers []netip.AddrPort) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.addedPeers = append(d.addedPeers, peers...)
	for _, t := range d.torrents {
		if t.run != nil && !t.Done {
			t.run.cancel()
		}
	}
}
