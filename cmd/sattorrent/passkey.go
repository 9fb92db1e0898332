package main

import (
	"cmp"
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
		Use:     "passkey",
		Short:   "Let sites announce to a running tracker that is --private",
		Example: "  sattorrent passkey add oslo lisbon\n  sattorrent passkey list\n  sattorrent passkey revoke lisbon",
	}
	f.register(cmd.PersistentFlags())
	sub := func(use, short string, args cobra.PositionalArgs, do func(*cobra.Command, remote, string) error) *cobra.Command {
		return &cobra.Command{
			Use: use, Short: short, Args: args, Example: "  sattorrent passkey " + strings.Replace(use, "SITE...", "oslo", 1),
			RunE: func(cmd *cobra.Command, sites []string) error {
				tracker, err := f.open(out.logger())
				if len(sites) == 0 {
					sites = []string{""}
				}
				for i := 0; i < len(sites) && err == nil; i++ {
					err = do(cmd, tracker, strings.TrimSpace(sites[i]))
				}
				return err
			},
		}
	}
	cmd.AddCommand(
		sub("add SITE...", "Make a passkey for each site, and print its announce URL once", cobra.MinimumNArgs(1), func(cmd *cobra.Command, tracker remote, site string) error {
			body, _ := json.Marshal(api.Passkey{Site: site}) // it is only text
			granted, err := decode[api.Passkey](tracker.call(cmd.Context(), http.MethodPost, "/passkeys", body))
			if err == nil {
				out.emit(passkeyEvent{"passkey", granted})
			}
			return err
		}),
		sub("revoke SITE...", "End each site's passkey, and take its peers out of the swarms", cobra.MinimumNArgs(1), func(cmd *cobra.Command, tracker remote, site string) error {
			_, err := tracker.call(cmd.Context(), http.MethodDelete, "/passkeys?site="+url.QueryEscape(site), nil)
			if err == nil {
				out.emit(passkeyEvent{"revoked", api.Passkey{Site: site}})
			}
			return err
		}),
		sub("list", "List the sites that have one", takesNone("it lists every site"), func(cmd *cobra.Command, tracker remote, _ string) error {
			list, err := tracker.passkeys(cmd.Context())
			if err == nil {
				out.emit(passkeysEvent{"passkeys", list})
			}
			return err
		}),
	)
	return cmd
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
