package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/multicast"
)

// ownAddress returns the address that the tracker is bound to, or else the one
// that this host would send multicast from, or else any of its own.
func ownAddress(bound netip.Addr) netip.Addr {
	if bound.IsValid() {
		return bound
	}
	// Connecting a UDP socket consults the routes and sends nothing.
	if conn, err := net.Dial("udp4", defaultGroup); err == nil {
		defer conn.Close()
		if addr := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); addr.IsGlobalUnicast() {
			return addr
		}
	}
	addrs, _ := net.InterfaceAddrs() // with none, loopback is the answer
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().Is4() && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr()
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

func resolve(ctx context.Context, host string) (netip.Addr, error) {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, addr := range addrs {
		if addr.Unmap().Is4() {
			return addr.Unmap(), nil
		}
	}
	return addrs[0], nil
}

// stateDir returns a folder of ours under the XDG state folder.
func stateDir(name string) (string, error) {
	base := os.Getenv("XDG_STATE_HOME")
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "sattorrent", name), nil
}

// noteCache leaves word of a folder that 'receive' fills, for 'add' to find.
func noteCache(dir string) error {
	notes, err := stateDir("caches")
	if err != nil {
		return err
	}
	sum := sha256.Sum256([]byte(dir))
	path := filepath.Join(notes, hex.EncodeToString(sum[:8]))
	if noted, _ := os.ReadFile(path); string(noted) == dir {
		return nil
	}
	return atomicfile.Write(path, []byte(dir), 0o644)
}

// notedCaches returns the folders that noteCache was told of. What cannot be read is no cache.
func notedCaches() (dirs []string) {
	notes, _ := stateDir("caches")
	entries, _ := os.ReadDir(notes)
	for _, entry := range entries {
		if dir, err := os.ReadFile(filepath.Join(notes, entry.Name())); err == nil && filepath.IsAbs(string(dir)) {
			dirs = append(dirs, string(dir))
		}
	}
	return dirs
}

// checkInterface checks that an interface exists, if one is named.
func checkInterface(name string) (err error) {
	if name != "" {
		_, err = multicast.Interface(name)
	}
	return err
}
