package torrentfile

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"slices"
)

// isExecutable reports whether the torrent should mark a file as executable. On FAT, NTFS and many network shares every
// file looks executable, and a copy from some of them has mode 777. In those cases the mode means nothing, so the file
// must also begin as a program does.
func isExecutable(path string, mode fs.FileMode) bool {
	if mode&0o100 == 0 {
		return false
	}
	modeIsMeaningful := mode.Perm() != 0o777 && keepsModes(path)
	return modeIsMeaningful || beginsAsProgram(path)
}

// beginsAsProgram reports whether a file starts as a script, an ELF program or a Mach-O program does.
func beginsAsProgram(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false // hashing will report it
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 4))
	marks := []string{"#!/", "#! /", "\x7fELF", "\xcf\xfa\xed\xfe", "\xca\xfe\xba\xbe"}
	return slices.ContainsFunc(marks, func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) })
}
