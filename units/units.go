// Package units names the quantities that the library's settings use. Each prints itself, and is a flag.Value
// that reads what people type, such as 512KiB, 36mbit or 10%.
package units

import "github.com/sattorrent/sattorrent/internal/units"

type (
	// Size is a number of bytes.
	Size = units.Size
	// Rate is a number of bits a second.
	Rate = units.Rate
	// Share is a part of a whole, from 0 to 1.
	Share = units.Share
)
