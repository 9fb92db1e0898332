package announce

import (
	"time"
)

const (
	// StreamProtocol is the protocol that a report's request may ask to upgrade to. Further reports then follow on the
	// same connection, without the HTTP headers of a request and an answer for each.
	StreamProtocol = "sattorrent-reports"
	// Heartbeat is the longest time that reports on a stream go without a receipt, even if it would say nothing new.
	Heartbeat = 15 * time.Second
)
