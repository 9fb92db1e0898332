package lab

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// Linux has no namespace for the wall clock, and Go reads the clock without the C library, so no preloaded library
// can change it. A skewed build therefore has a patched package time, which adds the seconds held in $HOME/clock.
const (
	clockFile   = "clock"
	clockRead   = "sec, nsec, mono := runtimeNow()\n"
	clockSource = `package time

import (
	"syscall"
	"unsafe"
)

var skew = func() *int64 {
	home, _ := syscall.Getenv("HOME")
	fd, _ := syscall.Open(home+"/` + clockFile + `", syscall.O_RDONLY, 0)
	defer syscall.Close(fd)
	if page, err := syscall.Mmap(fd, 0, 8, syscall.PROT_READ, syscall.MAP_SHARED); err == nil {
		return (*int64)(unsafe.Pointer(&page[0]))
	}
	return new(int64)
}()
`
)

// BuildSkewed is like Build, but the program's wall clock follows its host's SetClock.
func BuildSkewed(ctx context.Context, dir string) (string, error) {
	overlay, err := writeTimeOverlay(ctx, dir)
	if err != nil {
		return "", err
	}
	// Every package is compiled again, so leave out the slow parts.
	return compile(ctx, dir, []string{"CGO_ENABLED=0"}, "-gcflags=all=-dwarf=false", "-overlay", overlay)
}

// writeTimeOverlay writes the patched files of package time into dir. It returns the file for go build -overlay.
func writeTimeOverlay(ctx context.Context, dir string) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
	if err != nil {
		return "", err
	}
	pkg := filepath.Join(strings.TrimSpace(string(root)), "src", "time")
	source, err := os.ReadFile(filepath.Join(pkg, "time.go"))
	if err != nil || !bytes.Contains(source, []byte(clockRead)) {
		return "", errors.Join(errors.New("this Go reads its clock in a way that the lab does not know"), err)
	}
	patched := strings.Replace(string(source), clockRead, clockRead+"sec += *skew\n", 1)

	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for name, text := range map[string]string{"time.go": patched, "skew.go": clockSource} {
		overlay.Replace[filepath.Join(pkg, name)] = filepath.Join(dir, name)
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			return "", err
		}
	}
	list, _ := json.Marshal(overlay) // A map of strings always encodes.
	path := filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, list, 0o644)
}

// SetClock puts the wall clock of the host's skewed programs ahead of the true one, with immediate effect. It reaches
// only the programs that were started after its first call.
func (h *Host) SetClock(ahead time.Duration) error {
	file, err := os.OpenFile(filepath.Join(h.Home, clockFile), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	err = binary.Write(file, binary.NativeEndian, int64(ahead.Seconds()))
	return errors.Join(err, file.Close())
}
