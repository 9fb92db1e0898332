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

// No namespace has a wall clock of its own, and Go reads it without the C library. So the
// skewed build has its own package time, which adds the seconds that a file in $HOME holds.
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

// BuildSkewed is Build for a program whose wall clock follows its host's SetClock.
func BuildSkewed(ctx context.Context, dir string) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
	if err != nil {
		return "", err
	}
	pkg := filepath.Join(strings.TrimSpace(string(root)), "src", "time")
	source, err := os.ReadFile(filepath.Join(pkg, "time.go"))
	if err != nil || !bytes.Contains(source, []byte(clockRead)) {
		return "", errors.Join(errors.New("this Go reads its clock in a way that the lab does not know"), err)
	}
	var overlay struct{ Replace map[string]string }
	overlay.Replace = map[string]string{}
	err = os.MkdirAll(dir, 0o755)
	for name, text := range map[string]string{"time.go": strings.Replace(string(source), clockRead, clockRead+"sec += *skew\n", 1), "skew.go": clockSource} {
		overlay.Replace[filepath.Join(pkg, name)] = filepath.Join(dir, name)
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	list, _ := json.Marshal(overlay) // it is only text
	if err := errors.Join(err, os.WriteFile(filepath.Join(dir, "overlay.json"), list, 0o644)); err != nil {
		return "", err
	}
	// Every package is compiled again, so leave out the slow parts.
	return compile(ctx, dir, []string{"CGO_ENABLED=0"}, "-gcflags=all=-dwarf=false", "-overlay", filepath.Join(dir, "overlay.json"))
}

// SetClock puts the wall clock of the host's skewed programs ahead of the true one, at once. They must have
// started after its first call.
func (h *Host) SetClock(ahead time.Duration) error {
	file, err := os.OpenFile(filepath.Join(h.Home, clockFile), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(binary.Write(file, binary.NativeEndian, int64(ahead.Seconds())), file.Close())
}
