package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/api"
)

func passkeyCommand(out *output) *cobra.Command {
	var f remoteFlags
	cmd := &cobra.Command{
		Use:   "passkey",
		Short: "Let sites announce to a running tracker that is --private",
		Example: examples(
			"sattorrent passkey add oslo lisbon",
			"sattorrent passkey list",
			"sattorrent passkey revoke lisbon",
		),
	}
	f.register(cmd.PersistentFlags())

	// forEachSite makes a command that takes one action for each site named, and stops at the first failure.
	forEachSite := func(action func(context.Context, *output, remote, string) error) runFunc {
		return func(cmd *cobra.Command, sites []string) error {
			tracker, err := f.open(out.logger())
			if err != nil {
				return err
			}
			for _, site := range sites {
				if err := action(cmd.Context(), out, tracker, strings.TrimSpace(site)); err != nil {
					return err
				}
			}
			return nil
		}
	}
	cmd.AddCommand(&cobra.Command{
		Use:     "add SITE...",
		Short:   "Make a passkey for each site, and print its announce URL once",
		Example: examples("sattorrent passkey add oslo"),
		Args:    cobra.MinimumNArgs(1),
		RunE:    forEachSite(addPasskey),
	})
	cmd.AddCommand(&cobra.Command{
		Use:     "revoke SITE...",
		Short:   "End each site's passkey, and take its peers out of the swarms",
		Example: examples("sattorrent passkey revoke oslo"),
		Args:    cobra.MinimumNArgs(1),
		RunE:    forEachSite(revokePasskey),
	})
	cmd.AddCommand(&cobra.Command{
		Use:     "list",
		Short:   "List the sites that have one",
		Example: examples("sattorrent passkey list"),
		Args:    takesNone("it lists every site"),
		RunE:    func(cmd *cobra.Command, _ []string) error { return listPasskeys(cmd.Context(), out, f) },
	})
	return cmd
}

type runFunc = func(*cobra.Command, []string) error

func addPasskey(ctx context.Context, out *output, tracker remote, site string) error {
	body, _ := json.Marshal(api.Passkey{Site: site}) // text can always be encoded
	granted, err := decode[api.Passkey](tracker.call(ctx, http.MethodPost, "/passkeys", body))
	if err != nil {
		return err
	}
	out.emit(passkeyEvent{Event: "passkey", Passkey: granted})
	return nil
}

func revokePasskey(ctx context.Context, out *output, tracker remote, site string) error {
	if _, err := tracker.call(ctx, http.MethodDelete, "/passkeys?site="+url.QueryEscape(site), nil); err != nil {
		return err
	}
	out.emit(passkeyEvent{Event: "revoked", Passkey: api.Passkey{Site: site}})
	return nil
}

func listPasskeys(ctx context.Context, out *output, f remoteFlags) error {
	tracker, err := f.open(out.logger())
	if err != nil {
		return err
	}
	list, err := tracker.passkeys(ctx)
	if err != nil {
		return err
	}
	out.emit(passkeysEvent{Event: "passkeys", Passkeys: list})
	return nil
}

type passkeyEvent struct {
	Event string `json:"event"`
	api.Passkey
}

func (e passkeyEvent) String() string {
	if e.AnnounceURL == "" {
		return "revoked the passkey of " + printable(e.Site)
	}
	return fmt.Sprintf("%s announces to %s", printable(e.Site), printable(e.AnnounceURL))
}

type passkeysEvent struct {
	Event string `json:"event"`
	api.Passkeys
}

func (e passkeysEvent) String() string {
	rows := [][]string{{"SITE", "SINCE"}}
	for _, p := range e.Sites {
		rows = append(rows, []string{p.Site, p.Since.Local().Format(time.DateTime)})
	}
	text := cmp.Or(table(rows), "No site has a passkey.")
	if !e.Required {
		text += "\nThe tracker is not --private, so it asks nobody for one."
	}
	return text
}
