package announce

import (
	"time"
)

const (
	// StreamProtocol is what a report may ask to upgrade its connection to: a stream
	// of further reports, which spares each the headers of a request and an answer.
	StreamProtocol = "sattorrent-reports"
	// Heartbeat is the time after which a report on a stream gets a receipt even
	// though that would say nothing new.
	Heartbeat = 15 * time.Second
)
