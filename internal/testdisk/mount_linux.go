package testdisk

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sattorrent/sattorrent/internal/testnet"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func requireRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root, to mount a file system")
	}
}

// Bind shows the folder disk at dir, and makes both. It lasts until unmount is called or the test ends.
func Bind(t testing.TB, dir, disk string) (unmount func()) {
	t.Helper()
	requireRoot(t)
	check(t, os.MkdirAll(dir, 0o777))
	check(t, os.MkdirAll(disk, 0o777))
	if err := syscall.Mount(disk, dir, "", syscall.MS_BIND, ""); err != nil {
		t.Skip("needs the right to mount:", err)
	}
	return unmountAtEnd(t, dir)
}

func unmountAtEnd(t testing.TB, dir string) (unmount func()) {
	dir, err := filepath.Abs(dir)
	check(t, err)
	unmount = sync.OnceFunc(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	t.Cleanup(unmount)
	return unmount
}

// ReadOnly makes a folder a read-only mount until the test ends. That binds root too.
func ReadOnly(t testing.TB, dir string) {
	t.Helper()
	Bind(t, dir, dir)
	check(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_BIND|syscall.MS_RDONLY, ""))
}

// ExFAT returns the top folder of a new exFAT disk of 32 MiB.
func ExFAT(t testing.TB) string {
	t.Helper()
	requireRoot(t)
	testnet.Require(t, "mkfs.exfat", "mount.exfat-fuse", "losetup")
	image := filepath.Join(t.TempDir(), "image")
	dir := t.TempDir()
	check(t, os.WriteFile(image, nil, 0o600))
	check(t, os.Truncate(image, 32<<20))
	run(t, "mkfs.exfat", image)

	out, err := exec.Command("losetup", "--find", "--show", image).CombinedOutput()
	if err != nil {
		t.Skipf("needs a loop device: %s", out)
	}
	device := strings.TrimSpace(string(out))
	defer run(t, "losetup", "--detach", device) // it goes once the disk is unmounted
	run(t, "mount.exfat-fuse", device, dir)
	unmountAtEnd(t, dir)
	return dir
}

func run(t testing.TB, program string, args ...string) {
	t.Helper()
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
}
