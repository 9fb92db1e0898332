package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/sattorrent/sattorrent/internal/chans"
)

// await calls try again and again while its error is late (see hostnet.IsLate). It logs one line if it must wait.
func await(ctx context.Context, log *slog.Logger, what string, try func() error) error {
	err := try()
	if hostnet.IsLate(err) && ctx.Err() == nil {
		log.Warn("waiting for "+what, "error", err)
	}
	for hostnet.IsLate(err) {
		if _, ok := chans.Receive(ctx, time.After(hostnet.RetryInterval)); !ok {
			return ctx.Err()
		}
		err = try()
	}
	return err
}

// stopped returns err, or nil if err only says that the server was told to stop, which is a server's normal end.
func stopped(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// expectInterface is like hostnet.CheckInterface, but only warns of an interface that may still appear.
func expectInterface(log *slog.Logger, name string) error {
	err := hostnet.CheckInterface(name)
	if hostnet.IsLate(err) {
		log.Warn("waiting for the interface, and going on meanwhile", "error", err)
		return nil
	}
	return err
}
