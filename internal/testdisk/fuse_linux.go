//go:build amd64 || arm64

package testdisk

import (
	"context"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// mount serves the folder disk at dir through FUSE, until the test ends.
func (d *Faulty) mount(t testing.TB, dir, disk string) {
	t.Helper()
	loopback, err := fs.NewLoopbackRoot(disk)
	check(t, err)
	server, err := fs.Mount(dir, &node{loopback.(*fs.LoopbackNode), d}, &fs.Options{MountOptions: fuse.MountOptions{
		DirectMountStrict:        true,
		ExplicitDataCacheControl: true,
		DisabledCapabilities:     fuse.CAP_PASSTHROUGH,
		DisableXAttrs:            true,
	}})
	if err != nil {
		t.Skip("needs FUSE:", err)
	}
	t.Cleanup(func() {
		d.Set(Sound)
		if server.Unmount() != nil { // a program may still have a file open
			check(t, syscall.Unmount(dir, syscall.MNT_DETACH))
		}
	})
}

// node is a file or folder of a Faulty.
type node struct {
	*fs.LoopbackNode
	disk *Faulty
}

func (n *node) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return &node{child.(*fs.LoopbackNode), n.disk}
}

// Open keeps the kernel's cache from one opening to the next, as a disk's file system does.
func (n *node) Open(ctx context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	file, _, errno := n.LoopbackNode.Open(ctx, flags)
	return file, fuse.FOPEN_KEEP_CACHE, errno
}

// Flush tells the kernel never to call at a close. A child of this process closes the files that it inherits.
func (*node) Flush(context.Context, fs.FileHandle) syscall.Errno { return syscall.ENOSYS }

// listing is an open folder that cannot flush itself, which leaves that to the node's Fsync.
type listing interface {
	fs.FileReaddirenter
	fs.FileReleasedirer
}

func (n *node) OpendirHandle(ctx context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	dir, _, errno := n.LoopbackNode.OpendirHandle(ctx, flags)
	if errno != 0 {
		return nil, 0, errno
	}
	return struct{ listing }{dir.(listing)}, 0, 0
}

func (n *node) Read(ctx context.Context, f fs.FileHandle, to []byte, at int64) (fuse.ReadResult, syscall.Errno) {
	n.disk.await()
	return f.(*fs.LoopbackFile).Read(ctx, to, at)
}

func (n *node) Write(ctx context.Context, f fs.FileHandle, data []byte, at int64) (uint32, syscall.Errno) {
	file := f.(*fs.LoopbackFile)
	switch n.disk.await() {
	case RefusesWrites:
		return 0, syscall.EIO
	case LosesWrites:
		n.disk.setLost(n.StableAttr().Ino, true)
		return uint32(len(data)), file.Allocate(ctx, uint64(at), uint64(len(data)), 0) // the file still grows
	}
	return file.Write(ctx, data, at)
}

func (n *node) Fsync(_ context.Context, _ fs.FileHandle, _ uint32) syscall.Errno {
	fault := n.disk.await()
	if n.disk.setLost(n.StableAttr().Ino, false) || fault == RefusesWrites || fault == RefusesFolders && n.IsDir() {
		return syscall.EIO
	}
	return 0
}

func (n *node) Allocate(ctx context.Context, f fs.FileHandle, at, size uint64, mode uint32) syscall.Errno {
	if n.disk.await() != Sound {
		return syscall.EIO
	}
	return f.(*fs.LoopbackFile).Allocate(ctx, at, size, mode)
}
