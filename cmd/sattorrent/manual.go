//go:build manual

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/sattorrent/sattorrent/internal/version"
)

// addManual adds the command that writes the man pages. Only a build with the tag "manual" has it, which keeps a
// Markdown converter out of the released program.
func addManual(root *cobra.Command) {
	root.DisableAutoGenTag = true
	root.AddCommand(&cobra.Command{
		Use:    "manual DIR",
		Hidden: true,
		Args:   takes("folder"),
		RunE: func(_ *cobra.Command, args []string) error {
			header := &doc.GenManHeader{Section: "1", Source: "SatTorrent " + version.Release, Manual: "SatTorrent"}
			return doc.GenManTree(root, header, args[0])
		},
	})
}
