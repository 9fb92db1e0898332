package torrentfile

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"slices"
)

// isExecutable reports whether a file is to be marked so. Every file looks
// executable on FAT, NTFS and many network shares, and has mode 777 once it is
// copied from some. There the mode says nothing, and the file must also begin as a program does.
func isExecutable(path string, mode fs.FileMode) bool {
	if mode&0o100 == 0 {
		return false
	}
	return mode.Perm() != 0o777 && keepsModes(path) || beginsAsProgram(path)
}

// beginsAsProgram knows scripts, ELF and Mach-O.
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
