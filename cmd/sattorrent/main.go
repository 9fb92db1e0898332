// Command sattorrent is a BitTorrent tracker and client that also use a one-way
// broadcast. This package holds flags, wiring and printing, one file a command.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/internal/version"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// usageError is a wrong call or an unusable input file.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// gcPercent is half of Go's. Most of the heap is peers or symbols, which hold no pointers, so collecting more
// often costs little.
const gcPercent = 50

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	// A library links in the heap's profiler, which nothing here reads. Its table would creep to 1.4 MB as it
	// met new stacks.
	runtime.MemProfileRate = 0
	os.Exit(runOrAbandon(untilSignal(), func(ctx context.Context) int {
		return run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	}))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	out := newOutput(stdout, stderr)
	called := false
	handOverState := func() {}
	root := &cobra.Command{
		Use:           "sattorrent",
		Short:         "Get one large file to many sites, over a broadcast and BitTorrent",
		Example:       "  sattorrent demo\n  sattorrent tracker --publish film.mkv --iface eth0\n  sattorrent add film.mkv.torrent",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := applySettings(cmd)
			called = err == nil
			if cmd.Annotations[longRunning] != "" {
				out.outliveReaders()
			}
			handOverState = keepStateOwners(cmd, out.logger())
			return err
		},
	}
	flags := root.PersistentFlags()
	flags.String("config", "", "a TOML `file` of flags; SATTORRENT_* variables win over it, and flags over both")
	flags.BoolVar(&out.json, "json", false, "print one JSON object a line")
	flags.BoolVarP(&out.verbose, "verbose", "v", false, "log details")
	root.AddCommand(demoCommand(out), createCommand(out), infoCommand(out), verifyCommand(out), doctorCommand(out))
	root.AddCommand(publishCommand(out), unpublishCommand(out), statusCommand(out), keyCommand(out))
	root.AddCommand(passkeyCommand(out), simCommand(out))
	addLongRunning(root, trackerCommand(out), uplinkCommand(out))
	addLongRunning(root, addCommand(out), streamCommand(out), daemonCommand(out), receiveCommand(out))
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(escape.Writer(stderr))
	addManual(root)
	addCompletion(root)
	explainSlips(root)

	defer out.flush()
	cmd, err := root.ExecuteContextC(ctx)
	handOverState()
	err = withAdvice(err)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, context.Canceled):
		fmt.Fprintln(out.stderr, "sattorrent: interrupted")
		return exitInterrupted
	case !called:
		fmt.Fprintf(out.stderr, "sattorrent: %s\nSee '%s --help'.\n", printable(err.Error()), cmd.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(out.stderr, "sattorrent:", printable(err.Error()))
	if errorOfType[usageError](err) {
		return exitUsage
	}
	return exitFailed
}
