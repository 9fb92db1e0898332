package doctor

import (
	"os"
	"slices"
	"strconv"
	"strings"
)

// These read Linux's /proc. Elsewhere they return zero, which raises no finding.

func rpFilter(iface string) int {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + iface + "/rp_filter")
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}

// counter reads a file in which a row of names is followed by a row of numbers.
func counter(file, row, name string) int64 {
	text, _ := os.ReadFile("/proc/net/" + file)
	column := -1
	for line := range strings.Lines(string(text)) {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || fields[0] != row+":":
		case column < 0:
			column = slices.Index(fields, name)
		case column < len(fields):
			n, _ := strconv.ParseInt(fields[column], 10, 64)
			return n
		}
	}
	return 0
}
