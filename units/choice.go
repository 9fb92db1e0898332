package units

import "github.com/sattorrent/sattorrent/internal/choice"

// Choice is a flag.Value that sets one of a few named values, such as a download's mode.
type Choice[T ~int] = choice.Flag[T]
