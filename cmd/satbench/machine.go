package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"
)

// A machine is what a reader needs to know to compare the figures with their own.
type machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
	Go     string `json:"go"`
}

func thisMachine() machine {
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return machine{
		CPU:    cmp.Or(cpuModel(), runtime.GOARCH),
		Cores:  runtime.NumCPU(),
		Kernel: cmp.Or(strings.TrimSpace(string(release)), "unknown"),
		Go:     runtime.Version(),
	}
}

// cpuModel is empty where the kernel does not say, as on most ARM machines.
func cpuModel() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func (m machine) String() string {
	return fmt.Sprintf("Measured on %s, %d cores, Linux %s, %s.", m.CPU, m.Cores, m.Kernel, m.Go)
}
