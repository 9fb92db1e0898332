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

func keyCommand(out *output) *cobra.Command {
	var state storeFlags
	var torrent string
	var seal bool
	cmd := &cobra.Command{
		Use:   "key",
		Short: "Print the tracker's public key, or the secret that opens its private torrents",
		Long:  "One-way sites need the public key for 'receive --key', and a secret in 'receive --key-file' for private torrents.",
		Example: "  sattorrent key --state /var/lib/sattorrent\n  sattorrent key --seal > fleet.keys\n" +
			"  sattorrent key --seal --torrent film.mkv.torrent >> oslo.keys",
		Args: takesNone("name a .torrent with --torrent"),
		RunE: func(*cobra.Command, []string) error {
			if torrent != "" && !seal {
				return usageError{errors.New("--torrent goes with --seal")}
			}
			keys, fresh, err := state.keys()
			if err != nil {
				return err
			}
			if fresh {
				out.logger().Warn("no tracker has used this state, so the key is new; for a running tracker's, give its --state or --store")
			}
			word := keytext.Public(keys.Signing.Public().(ed25519.PublicKey))
			fleet := wire.SealKey(keys.Fleet)
			if torrent != "" {
				t, err := torrentfile.Load(torrent)
				if err == nil && !t.Private {
					err = fmt.Errorf("%s is not private, so it is not sealed and needs no key", torrent)
				}
				if err != nil {
					return usageError{err}
				}
				shift, err := state.streamShift(t.InfoHash)
				if err != nil {
					return err
				}
				word = keytext.Secret(fleet.For(fleet.Stream(t.InfoHash).Shifted(shift)))
			} else if seal {
				word = keytext.Secret(fleet)
			}
			out.emit(keyEvent{"key", word})
			return nil
		},
	}
	state.register(cmd.Flags())
	cmd.Flags().BoolVar(&seal, "seal", false, "print the fleet's secret, which opens every private torrent")
	cmd.Flags().StringVar(&torrent, "torrent", "", "print instead one that opens this .torrent `file` alone")
	return cmd
}

type keyEvent struct {
	Event string `json:"event"`
	Key   string `json:"key"`
}

func (e keyEvent) String() string { return e.Key }
