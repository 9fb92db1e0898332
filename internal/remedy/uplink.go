package remedy

import "errors"

// ErrOversized is logged when an uplink drops a frame because it exceeds the interface's MTU.
var ErrOversized = errors.New("a frame is too large")
