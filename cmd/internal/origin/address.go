package origin

import "net/netip"

// seedAddr is not valid where each peer is given the address at which it reached the tracker.
func (o *Origin) seedAddr() netip.Addr {
	if o.config.SeedAddr == nil {
		return netip.Addr{}
	}
	return o.config.SeedAddr()
}

// MoveSeed hands out the seed at the address that SeedAddr now returns.
func (o *Origin) MoveSeed() {
	o.changing.Lock()
	defer o.changing.Unlock()
	for _, e := range o.all() {
		if e.running {
			o.announce(e)
		}
	}
	o.advertise(false)
}
