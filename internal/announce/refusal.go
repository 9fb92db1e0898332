package announce

import (
	"fmt"
	"strconv"
	"time"

	"github.com/anacrolix/torrent/bencode"
)

// Never is the Wait of a tracker that does not want to be asked again.
const Never = 100 * 365 * 24 * time.Hour

// Refusal is a tracker's reason for rejecting an announce.
type Refusal string

func (r Refusal) Error() string { return fmt.Sprintf("the tracker refuses: %q", string(r)) }

// Deferral is a refusal that says when to ask again (BEP 31).
type Deferral struct {
	Reason Refusal
	Wait   time.Duration
}

func (d Deferral) Error() string {
	if d.Wait == Never {
		return fmt.Sprintf("%v, for good", d.Reason)
	}
	return fmt.Sprintf("%v, for %v", d.Reason, d.Wait)
}

func (d Deferral) Unwrap() error { return d.Reason }

// parseRefusal returns the error for a "failure reason". Trackers write its "retry in" as a number or as a string.
func parseRefusal(reason string, retryIn bencode.Bytes) error {
	var text string
	var minutes int64
	// A value that cannot be read leaves minutes at zero.
	if err := Decode(retryIn, &text); err == nil {
		minutes, _ = strconv.ParseInt(text, 10, 64)
	} else {
		_ = Decode(retryIn, &minutes)
	}
	switch {
	case text == "never" || minutes > int64(Never/time.Minute):
		return Deferral{Refusal(reason), Never}
	case minutes > 0:
		return Deferral{Refusal(reason), time.Duration(minutes) * time.Minute}
	}
	return Refusal(reason)
}
