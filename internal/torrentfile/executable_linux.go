package torrentfile

import "golang.org/x/sys/unix"

// Types of file system that package unix does not name.
const (
	ntfsMagic       = 0x5346544e
	ntfs3Magic      = 0x7366746e
	virtualBoxMagic = 0x786f4256
)

// keepsModes reports whether a path's file system is sure to keep a mode for each file.
func keepsModes(path string) bool {
	var stat unix.Statfs_t
	if unix.Statfs(path, &stat) != nil {
		return false
	}
	switch uint32(stat.Type) {
	case unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC, ntfsMagic, ntfs3Magic,
		unix.ISOFS_SUPER_MAGIC, unix.UDF_SUPER_MAGIC,
		unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC,
		unix.FUSE_SUPER_MAGIC, unix.V9FS_MAGIC, virtualBoxMagic:
		return false
	}
	return true
}
