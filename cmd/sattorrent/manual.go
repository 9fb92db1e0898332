//go:build manual

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/sattorrent/sattorrent/internal/version"
)

// addManual is in the build that writes a package's man pages alone, which keeps a Markdown converter out of
// the program.
func addManual(root *cobra.Command) {
	root.DisableAutoGenTag = true
	root.AddCommand(&cobra.Command{
		Use: "manual DIR", Hidden: true, Args: takes("folder"),
		RunE: func(_ *cobra.Command, args []string) error {
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "SatTorrent " + version.Release, Manual: "SatTorrent"}, args[0])
		},
	})
}
