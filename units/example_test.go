package units_test

import (
	"fmt"

	"github.com/sattorrent/sattorrent/units"
)

func ExampleRate() {
	var rate units.Rate
	err := rate.Set("36mbit")
	fmt.Println(int64(rate), err)
	// Output: 36000000 <nil>
}
