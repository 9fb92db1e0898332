package doctor

import (
	"io/fs"
	"slices"
	"strconv"
	"strings"
)

// kernel reads Linux's settings and counters. On other systems they all read as zero, which raises no finding.
type kernel struct {
	proc fs.FS // the contents of /proc
}

// rpFilter returns the setting in force on an interface, which is the greater of its own and that of "all".
func (k kernel) rpFilter(iface string) int {
	setting := func(name string) int {
		text, _ := fs.ReadFile(k.proc, "sys/net/ipv4/conf/"+name+"/rp_filter")
		n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
		return n
	}
	return max(setting("all"), setting(iface))
}

func (k kernel) filteredPackets() int64 { return k.counter("netstat", "TcpExt", "IPReversePathFilter") }

func (k kernel) reassembledPackets() int64 { return k.counter("snmp", "Ip", "ReasmOKs") }

// counter reads one number from a file under /proc/net. There, two lines begin with each row's label: the first
// has the names of the counters, and the second has their values.
func (k kernel) counter(file, row, name string) int64 {
	text, _ := fs.ReadFile(k.proc, "net/"+file)
	column := -1
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if len(fields) == 0 || fields[0] != row+":" {
			continue
		}
		switch {
		case column < 0:
			column = slices.Index(fields, name)
		case column < len(fields):
			n, _ := strconv.ParseInt(fields[column], 10, 64)
			return n
		}
	}
	return 0
}
