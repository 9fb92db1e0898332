package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

type keyFlags struct {
	store   storeFlags
	torrent string
	seal    bool
}

func keyCommand(out *output) *cobra.Command {
	var f keyFlags
	cmd := &cobra.Command{
		Use:   "key",
		Short: "Print the tracker's public key, or the secret that opens its private torrents",
		Long: "One-way sites need the public key for 'receive --key', " +
			"and a secret in 'receive --key-file' for private torrents.",
		Example: examples(
			"sattorrent key --state /var/lib/sattorrent",
			"sattorrent key --seal > fleet.keys",
			"sattorrent key --seal --torrent film.mkv.torrent >> oslo.keys",
		),
		Args: takesNone("name a .torrent with --torrent"),
		RunE: func(*cobra.Command, []string) error { return f.run(out) },
	}
	f.store.register(cmd.Flags())
	cmd.Flags().BoolVar(&f.seal, "seal", false, "print the fleet's secret, which opens every private torrent")
	cmd.Flags().StringVar(&f.torrent, "torrent", "", "print instead one that opens this .torrent `file` alone")
	return cmd
}

func (f keyFlags) run(out *output) error {
	if f.torrent != "" && !f.seal {
		return usageError{errors.New("--torrent goes with --seal")}
	}
	keys, fresh, err := f.store.keys()
	if err != nil {
		return err
	}
	if fresh {
		out.logger().Warn("no tracker has used this state, so the key is new; " +
			"for a running tracker's, give its --state or --store")
	}

	var text string
	switch {
	case f.torrent != "":
		secret, err := f.torrentSecret(keys.Fleet)
		if err != nil {
			return err
		}
		text = keytext.Secret(secret)
	case f.seal:
		text = keytext.Secret(keys.Fleet)
	default:
		text = keytext.Public(keys.Signing.Public().(ed25519.PublicKey))
	}
	out.emit(keyEvent{Event: "key", Key: text})
	return nil
}

// torrentSecret derives from the fleet's secret the one that opens only the torrent of --torrent.
func (f keyFlags) torrentSecret(fleet wire.SealKey) (wire.SealKey, error) {
	t, err := torrentfile.Load(f.torrent)
	if err != nil {
		return wire.SealKey{}, usageError{err}
	}
	if !t.Private {
		err := fmt.Errorf("%s is not private, so it is not sealed and needs no key", f.torrent)
		return wire.SealKey{}, usageError{err}
	}
	shift, err := f.store.streamShift(t.InfoHash)
	if err != nil {
		return wire.SealKey{}, err
	}
	return fleet.For(fleet.Stream(t.InfoHash).Shifted(shift)), nil
}

type keyEvent struct {
	Event string `json:"event"`
	Key   string `json:"key"`
}

func (e keyEvent) String() string { return e.Key }
