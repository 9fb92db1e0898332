package main

import (
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

const (
	sattorrent = "sattorrent"
	uftp       = "uftp"
	udpcast    = "udpcast"
	udpcastFEC = "udpcast-fec"
	libtorrent = "libtorrent"
)

func contenderNames() []string { return []string{sattorrent, uftp, udpcast, udpcastFEC, libtorrent} }

// A scenario is a named change to the lab's default, and the peers that it is fair to race there.
type scenario struct {
	name, about string
	change      func(*lab.Scenario)
	peers       []string
	fec         string // udpcast's best setting for this loss, where it is not defaultFEC
}

const defaultFEC = "8x4/128"

// hopelessTimeout cuts short a peer that has no way to finish once the sky is gone.
const hopelessTimeout = 20 * time.Second

func scenarios() []scenario {
	return []scenario{
		{
			name: "flash", about: "20 dishes fetch 40 MiB at once: sky 36 Mbit/s with 1% loss, ground 5 Mbit/s",
			change: func(*lab.Scenario) {},
			peers:  []string{uftp, udpcastFEC, libtorrent},
		},
		{
			name: "lossy", about: "flash with 10% loss",
			change: func(s *lab.Scenario) { s.Loss = 0.10 },
			peers:  []string{uftp, udpcastFEC},
			fec:    "8x28/128",
		},
		{
			name: "late", about: "flash with a host joining every half second",
			change: func(s *lab.Scenario) { s.Stagger = 500 * time.Millisecond },
			peers:  []string{uftp},
		},
		{
			name: "mixed", about: "10 dishes and 10 ordinary peers fetch 20 MiB",
			change: func(s *lab.Scenario) { s.Dishes, s.Size = 10, 20<<20 },
			peers:  []string{libtorrent},
		},
		{
			name: "blackout", about: "6 dishes with 20 Mbit/s of ground fetch 20 MiB, and the sky dies after 2.5 s",
			change: func(s *lab.Scenario) {
				s.Hosts, s.Size, s.Blackout = 6, 20<<20, 2500*time.Millisecond
				s.OriginRate, s.HostRate = 50e6, 20e6
			},
			peers: []string{libtorrent, uftp, udpcast},
		},
		{
			name: "delay", about: "flash with 300 ms from the origin to a dish",
			change: func(s *lab.Scenario) { s.Delay = 300 * time.Millisecond },
			peers:  []string{uftp},
		},
		{
			name: "bursts", about: "flash with fades for its loss: 353 frames pass, then 44 are lost",
			change: func(s *lab.Scenario) { s.Loss, s.Bursts = 0, lab.Bursts{Pass: 353, Drop: 44} },
			peers:  []string{uftp},
		},
		{
			name: "small", about: "flash with 16 KiB pieces",
			change: func(s *lab.Scenario) { s.PieceSize = 16 << 10 },
			peers:  []string{uftp},
		},
		{
			name: "large", about: "flash with 64 MiB in 16 MiB pieces",
			change: func(s *lab.Scenario) { s.Size, s.PieceSize = 64<<20, 16<<20 },
			peers:  []string{uftp},
		},
	}
}
