package main

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/mounts"
	"github.com/sattorrent/sattorrent/multicast"
)

// lateInterval is how often a server looks again for what its host lacks.
const lateInterval = 500 * time.Millisecond

// isLate reports whether an error is for want of something that a host may get after the program has started:
// an interface, an address, a route, DNS or the right time.
func isLate(err error) bool {
	return errors.Is(err, multicast.ErrAbsent) ||
		errors.Is(err, syscall.ENODEV) ||
		errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.ENETUNREACH) ||
		errors.As(err, new(*net.DNSError)) ||
		errors.Is(err, mounts.ErrAway) ||
		isOutOfDate(err)
}

// isOutOfDate reports whether a certificate was refused for its dates, which may be this host's clock's fault.
func isOutOfDate(err error) bool {
	// Where the dates are those of the authority's certificate, crypto/x509 gives the cause only as text.
	failure, ok := errors.AsType[*tls.CertificateVerificationError](err)
	return ok && strings.Contains(failure.Error(), "has expired or is not yet valid")
}

// await calls try until it no longer fails for want of something that may come. It logs one line if it must wait.
func await(ctx context.Context, log *slog.Logger, what string, try func() error) error {
	err := try()
	if isLate(err) && ctx.Err() == nil {
		log.Warn("waiting for "+what, "error", err)
	}
	for isLate(err) {
		if _, ok := chans.Receive(ctx, time.After(lateInterval)); !ok {
			return ctx.Err()
		}
		err = try()
	}
	return err
}

// stopped hides the error of a server that was told to stop while it waited.
func stopped(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// expectInterface is checkInterface for a listener that can go on until the interface appears.
func expectInterface(log *slog.Logger, name string) error {
	err := checkInterface(name)
	if isLate(err) {
		log.Warn("waiting for the interface, and going on meanwhile", "error", err)
		return nil
	}
	return err
}
