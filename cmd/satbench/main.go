// Satbench races sattorrent against other ways to deliver one file to many hosts, on an emulated satellite
// network, and prints the figures as a Markdown table. It needs Linux and root.
//
// scenarios.go lists the scenarios, plan.go turns the arguments into races, and bench.go runs them with package
// lab. Each subcommand has a file of its own.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

// A usageError is a wrong call, as opposed to a benchmark that failed.
type usageError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// run runs the command, and returns its exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) (status int) {
	cmd := newCommand()
	cmd.SetArgs(args)
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)
	err := cmd.ExecuteContext(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		fmt.Fprintln(stderr, "satbench: interrupted")
		return 130
	case errors.As(err, new(usageError)):
		fmt.Fprintf(stderr, "satbench: %v (see --help)\n", err)
		return 2
	default:
		fmt.Fprintln(stderr, "satbench:", err)
		return 1
	}
}
