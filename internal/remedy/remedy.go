// Package remedy holds the faults and suggestions in the log lines of a download or an uplink. Each is an error value,
// so that a command can recognise it and name the flag to use, which a library must not do.
package remedy

import "errors"

var (
	// ErrWaitsForStart goes with a download that is idle until a broadcast's start time.
	ErrWaitsForStart = errors.New("fast mode would use the ground meanwhile")
	// ErrSkyOnly goes with a download in sky-only mode, for which the sky promises nothing.
	ErrSkyOnly = errors.New("use saver mode, or have the operator lower the threshold")
	// ErrSkyNeedsHTTP goes with a tracker that is reached over UDP, whose answer has no room for a channel.
	ErrSkyNeedsHTTP = errors.New("an answer over UDP cannot name a beam; use the tracker's HTTP URL")
)
