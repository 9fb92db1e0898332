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

// isLate reports whether an error's cause is something missing that may come later, as it does while a host boots:
// an interface, an address, a route, DNS, a disk or the right time.
func isLate(err error) bool {
	return errors.Is(err, multicast.ErrAbsent) ||
		errors.Is(err, syscall.ENODEV) ||
		errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.ENETUNREACH) ||
		errorOfType[*net.DNSError](err) ||
		errors.Is(err, mounts.ErrAway) ||
		isOutOfDate(err)
}

// isOutOfDate reports whether a certificate was refused for its dates, which a wrong clock here may cause.
func isOutOfDate(err error) bool {
	// Where the dates are those of the authority's certificate, crypto/x509 gives the cause only as text.
	failure, ok := errors.AsType[*tls.CertificateVerificationError](err)
	return ok && strings.Contains(failure.Error(), "has expired or is not yet valid")
}

// await calls try again and again while its error is late (see isLate). It logs one line if it must wait.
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

// stopped returns err, or nil if err only says that the server was told to stop, which is a server's normal end.
func stopped(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// expectInterface is like checkInterface, but only warns of an interface that may still appear.
func expectInterface(log *slog.Logger, name string) error {
	err := checkInterface(name)
	if isLate(err) {
		log.Warn("waiting for the interface, and going on meanwhile", "error", err)
		return nil
	}
	return err
}
