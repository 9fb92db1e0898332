//go:build !amd64 && !arm64

package testdisk

import "testing"

func (*Faulty) mount(t testing.TB, _, _ string) {
	t.Skip("needs amd64 or arm64, since the FUSE library does not build for every processor")
}
